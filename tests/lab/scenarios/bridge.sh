# shellcheck shell=bash
# Three hosts share a LAN across a bridge.
. tests/lab/layer2.sh

# bridge_site N PEER PEER
bridge_site() {
    site "$1" 'bridge: lan' <<YAML
bridges:
  lan:
    peers:
      - {policy: to-pe$2, flood_policy: flood-pe$2}
      - {policy: to-pe$3, flood_policy: flood-pe$3}
policies:
  to-pe$2: {segments: [5f00:0:$2::d2], source: sid}
  to-pe$3: {segments: [5f00:0:$3::d2], source: sid}
  flood-pe$2: {segments: [5f00:0:$2::f2], source: sid}
  flood-pe$3: {segments: [5f00:0:$3::f2], source: sid}
sids:
  - {sid: 5f00:0:$1::d2, behavior: End.DT2U, bridge: lan}
  - {sid: 5f00:0:$1::f2, behavior: End.DT2M, bridge: lan}
YAML
}

# The hosts' own multicast reaches the third site too, so a few frames are allowed.
spares_third_site() {
    local before
    before=$(counter pe3 ports.access.tx) &&
        pings ce1 192.0.2.2 -c 50 -i 0.005 -w "$PATIENCE" &&
        (($(counter pe3 ports.access.tx) - before < 25))
}

# Ping waits for the second request's first reply, and so sees every reply to the first request.
broadcast_answerers() {
    on ce1 ping -nb -c 2 -i 0.5 -W 1 192.0.2.255 | grep -oP 'from \K[\d.]+(?=: icmp_seq=1 )' | sort | paste -sd ' '
}

bridge_site 1 2 3
bridge_site 2 1 3
bridge_site 3 1 2
start pe1 pe2 pe3
check "site 1 reaches sites 2 and 3" reaches ce1 192.0.2.{2,3} fd00::{2,3}
check "site 2 reaches site 3" reaches ce2 192.0.2.3 fd00::3
check "frames to a learnt address are not flooded" spares_third_site

for host in ce2 ce3; do on $host sysctl -qw net.ipv4.icmp_echo_ignore_broadcasts=0; done
check "a broadcast reaches each site once" eventually prints '192.0.2.2 192.0.2.3' broadcast_answerers

local_stations() { ask pe1 show macs --json | jq 'map(select(.port == "access")) | length'; }
check "show macs has the site's host" prints 1 local_stations
ip -n ce1 link set eth0 down
check "the stations of a port that goes down are forgotten" eventually prints 0 local_stations
