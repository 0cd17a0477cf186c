# A vehicle of site.yaml, for "roipd unit -c engine-4.yaml". docs/reference/unit-keys.md explains every key.
version: 1

id: 3100104
key: file:engine-4.key              # "roipd key engine-4.key" makes it
site_key: roipd-public1-aStpm3nchyPBSJbFVA3vhaQiXZgSSB53MZMLXWo3dyo   # put in what "roipd key site.key" prints
imei: "490154203237518"             # for the registry only
talkgroups: [3100]

racks: ["192.0.2.1:5600"]           # every rack of the site, best first
paths:                              # best first
  - {interface: wlan0}              # the station's Wi-Fi
  - {interface: wwan0}              # cellular

hold_down: 10s                      # how long a path must be good before voice goes back to it
open_microphone: 60s                # a supervisor may listen for so long during this unit's emergency

# The radios are ordinary modules. This one is a modem in the vehicle, run by MMDVMHost.
modules:
  - {name: mobile, type: dmr-host, listen: 62031}
radios:
  - module: mobile
    system: county-dmr
    channels:
      - {talkgroup: 3100, name: Fire 1, tg: 91, slot: 1}
