# shellcheck shell=bash
# A node makes itself known, also behind a switch that snoops on MLD.   A - switch - node
. tests/lab/lib.sh

default_route() { ip -n a -6 route show default; }
groups() { on switch bridge mdb show dev br0; }

hosts a switch
nodes node
ip -n switch link add br0 up type bridge mcast_snooping 1 mcast_querier 1 mcast_query_interval 100 \
    mcast_query_response_interval 50 mcast_startup_query_interval 100 mcast_membership_interval 250
cable a:eth0 switch:p1
cable node:west switch:p2
for end in p1 p2; do ip -n switch link set $end master br0; done
address a:eth0 10.1.0.2/24

configure node <<YAML
node: {address: 2001:db8::1}
ports:
  west: {device: west, addresses: [10.1.0.1/24, fd01::77/64], router_advertisements: {dns: [fd01::53]}}
YAML
start node
check "the switch learns the node's groups" eventually mentions 'p2 grp ff02::1:ff00:77' groups
check "a host takes the node as its router" eventually mentions 'via fe80::.* proto ra' default_route
check "and makes itself an address" reaches a fd01::77 2001:db8::1
sleep 3
check "queries are answered, so the groups outlast their time" mentions 'p2 grp ff02::1:ff00:77' groups
ip -n a link set eth0 down
ip -n a link set eth0 up
check "a host that solicits is answered" eventually mentions 'proto ra' default_route

ask node port west down >/dev/null
check "a port that is shut takes its leave" eventually prints '' default_route
ask node port west up >/dev/null
check "and comes back" eventually mentions 'proto ra' default_route

reaches a 10.1.0.1 fd01::77
stop node
check "a node that stops takes its leave" eventually prints '' default_route
ip -n node link set west address 02:00:00:00:00:77
start node
for own in 10.1.0.1 fd01::77; do
    check "a host hears of the new MAC address of $own" eventually mentions 02:00:00:00:00:77 ip -n a neighbour show $own
done
