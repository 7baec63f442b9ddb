# The guest's side of physical.py, which sets `build` and `redis`. It answers each line of input
# with one line, which is empty after a failure:
#
#     start RECORDS SEED FLAG...   starts redis afresh under rrmm run FLAG..., and fills it
#     status                       what rrmm status says of it
#     frames SEED COUNT            physical addresses in redis and its monitor
#
# "end" ends the guest, and all other lines go to the load generator.
# shellcheck disable=SC2086 # lists of words are meant to split
: "${build:?}" "${redis:?}"
server='' monitor=''
interpreter=/lib64/ld-linux-x86-64.so.2

# Flips in code hit the page cache, so redis gets copies of its files that nothing else maps. The
# other programs run through /loader, which is another copy of the dynamic linker.
copy_files() {
    rm -rf /service $interpreter
    cp /loader $interpreter
    mkdir -p /service/.libs
    cp "$redis" "$build/rrmm" /service
    cp "$build"/.libs/* /lib/x86_64-linux-gnu/* /service/.libs
    chown nobody /service
}

status() {
    timeout 20 /loader "$build/rrmm" status --json "$server" | head -n 1
}

start() {
    exec 4>&-
    [ -z "$server" ] || kill -9 $server $monitor
    wait
    copy_files
    records=$1 seed=$2 monitor=''
    shift 2
    su nobody -c "cd /service && LD_LIBRARY_PATH=/service/.libs exec ./rrmm run $* -- \
        ./redis-server --port 0 --save '' --unixsocket socket" </dev/null >&2 &
    server=$!
    { /loader "$build/bench/protect/load/load" redis /service/socket "$records" "$seed" ||
        echo; } </requests &
    exec 4>/requests
}

cp $interpreter /loader
mkfifo /requests
exec 2>/dev/console
trap '' PIPE
uname -r
while read -r command arguments; do
    case $command in
    start) start $arguments ;;
    status)
        line=$(status)
        monitor=$(echo "$line" | sed -n 's/.*"monitor_pid": *\([0-9]*\).*/\1/p')
        echo "$line"
        ;;
    end) exit ;;
    frames) /loader "$build/bench/protect/guest/frames" $arguments $server $monitor || echo ;;
    *) echo "$command${arguments:+ $arguments}" >&4 ;;
    esac
done
