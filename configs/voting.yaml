# Several receivers for each channel, of which the best is heard. docs/reference/voting.md explains it.
version: 1
racks:
  - name: county
    modules:
      # Repeaters 310001 and 310002 log in here, and so does 310003, which is only a receiver.
      - {name: dmr, type: dmr-master, listen: 62031, password: change-this}
      - {name: tower, type: usrp, listen: 34001, send: "127.0.0.1:32001"}
      - {name: ridge, type: usrp, listen: 34002, send: "127.0.0.1:32002"}
      - {name: valley, type: usrp, listen: 34003, send: "127.0.0.1:32003"}
talkgroups:
  - id: 3100
    name: Fire Dispatch
    radio:
      # For 30 s after a call, the answer goes only to the repeater that heard it best.
      - {modules: [dmr], tg: 91, slot: 1, vote: true, steer: true, receive_only_peers: [310003]}
    rtp:
      - {listen: 5004, send: "127.0.0.1:5006"}
  - id: 3200
    name: Roads
    radio:
      # The ridge is up to 150 ms behind the others. The tower transmits, unless the ridge heard better.
      - {modules: [tower, ridge, valley], vote: true, vote_wait: 180ms, steer: true, receive_only: [valley]}
    rtp:
      - {listen: 5014, send: "127.0.0.1:5016"}
