# What a guest of run.sh does. It is given `nodes` and `offline` for the pools' tests, or `huge` for
# malloc's.

# The kernel turns huge pages off in a guest this small.
echo "${huge:-always}" >/sys/kernel/mm/transparent_hugepage/enabled
for cpu in ${offline-}; do
    echo 0 >"/sys/devices/system/cpu/cpu$cpu/online"
done
uname -sr
echo "huge pages: $(cat /sys/kernel/mm/transparent_hugepage/enabled)"
for list in cpu/online node/online node/has_memory node/has_cpu; do
    echo "$list: $(cat /sys/devices/system/$list)"
done
if [ -n "${nodes-}" ]; then
    /placement "$nodes" && /threads
else
    /huge-pages
fi
