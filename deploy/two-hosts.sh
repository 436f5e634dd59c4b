#!/usr/bin/env bash
# Rehearse a run over two hosts on one Linux machine, as root:
#
#     deploy/two-hosts.sh --interface dcover0 --tls [the arguments of dcover]
#
# Each host is a network namespace with a name of its own, and a veth pair called dcover0 joins
# them. The first runs the scheduler and the master, the second two workers.
set -euo pipefail

# mpirun calls this script in place of ssh.
if [[ -n ${DCOVER_HOSTS:-} ]]; then
    while [[ $1 == -* ]]; do shift; done
    exec ip netns exec "$DCOVER_HOSTS-${1##*.}" unshare --uts sh -c "hostname host${1##*.}; ${*:2}"
fi

export DCOVER_HOSTS=dcover-$$
folder=$(mktemp -d)
trap 'rm -r "$folder"; ip netns delete "$DCOVER_HOSTS-1"; ip netns delete "$DCOVER_HOSTS-2"' EXIT
for host in 1 2; do
    ip netns add "$DCOVER_HOSTS-$host"
    echo "10.77.0.$host:2" >>"$folder/hostfile"
done
ip link add dcover0 netns "$DCOVER_HOSTS-1" type veth peer name dcover0 netns "$DCOVER_HOSTS-2"
for host in 1 2; do
    ip -n "$DCOVER_HOSTS-$host" address add "10.77.0.$host/24" dev dcover0
    ip -n "$DCOVER_HOSTS-$host" link set dcover0 up
    ip -n "$DCOVER_HOSTS-$host" link set lo up
done

ip netns exec "$DCOVER_HOSTS-1" mpirun -f "$folder/hostfile" -iface dcover0 \
    -launcher ssh -launcher-exec "$(realpath "$0")" python -m dcover.launch "$@"
