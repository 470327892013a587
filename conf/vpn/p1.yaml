# The P router of draft-ali-6man-srv6-vpn-icmp-error-handling, section 3:
#
#   CE1 - PE1 - P1 - PE2 - CE2
#
# It has no route to any customer, so it sends its errors on to PE2, which has. It has no IPv4
# address either: IPv4 customers hear from 192.0.0.8, with 2001:db8::21 named inside the error.

node: {name: p1, address: 2001:db8::21}

ports:
  west: {device: "net_af_packet0,iface=west", addresses: [2001:db8:12::2/64]}
  east: {device: "net_af_packet1,iface=east", addresses: [2001:db8:26::2/64]}

routes:
  - {prefix: 5f00:0:1::/48, via: 2001:db8:12::1}
  - {prefix: 5f00:0:6::/48, via: 2001:db8:26::6}

icmp:
  tunnel:
    blocks: [5f00::/16]        # a customer's own tunnels are left alone
