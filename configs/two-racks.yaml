# Two racks that stand in for each other. The file is the same on both:
#   roipd run -c two-racks.yaml --rack north
# docs/reference/cluster.md explains it, and keepalived.conf moves the repeaters' address.
version: 1
cluster_key: change-this-to-a-long-secret   # or "${NAME}", or file:PATH
racks:
  - name: north
    address: 192.0.2.1                      # the racks meet on UDP port 7946; behind a NAT, add advertise
    modules:
      # Repeaters know only 192.0.2.10. Both masters listen there, with one password, and share their logins.
      - {name: north-dmr, type: dmr-master, listen: "192.0.2.10:62031", password: change-this-too}
      - {name: north-base, type: usrp, listen: 34001, send: "192.0.2.31:32001", hold_down: 1m}
  - name: south
    address: 192.0.2.2
    modules:
      - {name: south-dmr, type: dmr-master, listen: "192.0.2.10:62031", password: change-this-too}
      - {name: spare-base, type: usrp, listen: 34001, send: "192.0.2.32:32001"}
talkgroups:
  - id: 3100
    name: Fire Dispatch
    priority: 10                            # it gets a spare before the buses do
    racks: [north, south]                   # its homes; leave this out to have them spread evenly
    radio:
      - {modules: [north-dmr, south-dmr], tg: 91, slot: 1}
      - {modules: [north-base, spare-base]}
    rtp:
      - {listen: 5004, send: "192.0.2.100:5006", repair: 5008}
  - id: 3200
    name: Buses
    radio:
      - {modules: [north-dmr, south-dmr], tg: 92, slot: 2}
    rtp:
      - {listen: 5010, send: "192.0.2.100:5012"}
