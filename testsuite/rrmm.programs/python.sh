#!/bin/sh
# Python, with every object from malloc: containers, threads that free for each other, and fork.
# test-needs: python3 -c 'import hashlib, json, zlib'
# shellcheck source=testsuite/rrmm.programs/common/compare.sh
. "${top_srcdir:?}/testsuite/rrmm.programs/common/compare.sh"

# The name on PATH may be a wrapper script.
python=$(python3 -c 'import sys; print(sys.executable)')

workload() {
    served env PYTHONMALLOC=malloc "$python" -S - <<'END'
import hashlib, json, os, queue, random, threading, zlib

def digest(value):
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()

def produce(seed):
    rng = random.Random(seed)
    for i in range(1500):
        work.put((f"{seed}:{i}", ["x" * rng.randrange(300), list(range(i % 20))]))

work = queue.Queue(100)
threads = [threading.Thread(target=produce, args=(seed,)) for seed in range(3)]
for thread in threads:
    thread.start()
table = dict(work.get() for _ in range(4500))
for thread in threads:
    thread.join()
print(digest(table), flush=True)

if os.fork() == 0:
    table = json.loads(json.dumps(table))
    print(digest(sorted(table.items())[::2]), flush=True)
    os._exit(0)
print(os.wait()[1])

grown = bytearray()
for key in sorted(table):
    grown += key.encode() * 100
print(len(grown), zlib.crc32(zlib.decompress(zlib.compress(grown, 1))))
END
}

compare 100000
