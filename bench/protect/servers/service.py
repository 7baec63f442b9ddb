"""A key-value service in Python: a dict, behind GET and SET of redis's protocol on a local socket.
It serves one client, and ends when that leaves."""

import socket
import sys


def main() -> None:
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(sys.argv[1])
    listener.listen()
    client = listener.accept()[0]
    requests = client.makefile("rb")
    records: dict[bytes, bytes] = {}

    def next_text() -> bytes:
        text = requests.read(int(requests.readline()[1:]))
        requests.readline()
        return text

    while line := requests.readline():
        _, key, *value = (next_text() for _ in range(int(line[1:])))
        if value:
            records[key] = value[0]
            client.sendall(b"+OK\r\n")
        elif (found := records.get(key)) is None:
            client.sendall(b"$-1\r\n")
        else:
            client.sendall(b"$%d\r\n%b\r\n" % (len(found), found))


if __name__ == "__main__":
    main()
