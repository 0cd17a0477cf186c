# The smallest useful site: DMR repeaters and one RTP console share a talk group.
#
#   roipd check -c dmr-to-rtp.yaml
#   roipd run -c dmr-to-rtp.yaml
#
# As it stands it works on one machine. For real repeaters, give the rack its own address and change the password.
version: 1

racks:
  - name: main
    address: 127.0.0.1      # bare ports below are opened on this address
    http: 9480              # /metrics, /healthz and /readyz
    modules:
      - name: hill
        type: dmr-master    # repeaters and hotspots log in here
        listen: 62031
        password: change-me # or "${HILL_PASSWORD}", or file:hill.password
        hang_time: 3s       # a slot stays with its last talk group this long, so that a reply gets through

talkgroups:
  - id: 3100
    name: Fire Dispatch
    radio:
      - modules: [hill]
        tg: 91              # what the radios are programmed with; the default is the id above
        slot: 1
        default_source: 3100001 # the radio ID shown for talkers that have none, such as a plain RTP sender
    rtp:
      - listen: 5004        # the console talks to this port
        send: 127.0.0.1:5006 # and listens here; "roipd sdp" prints the file that a player needs
        codec: pcmu
