# The node under test. Put in your PCI addresses, your cores and the MAC address of the generator's port 1.
node:
  address: 2001:db8::3
dpdk:
  cores: [2]
  hugepages: true
  idle: spin
ports:
  in:
    device: "0000:01:00.0"
    mac: 02:70:63:61:70:00 # the captures' destination
  out:
    device: "0000:01:00.1"
    mtu: 9000 # the relay adds 80 bytes
    addresses: [fd00:2::1/64]
    neighbors:
      - {address: fd00:2::2, mac: 02:00:00:00:00:99}
routes:
  - {prefix: 5f00::/16, via: fd00:2::2}
policies:
  core:
    segments: [5f00:0:4::1, 5f00:0:5::1]
sids:
  - {sid: 5f00:0:3:b6::/64, behavior: End.B6.Encaps.Relay, policy: core}
