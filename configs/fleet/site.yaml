# A site whose vehicles talk by broadband, and by its DMR repeater when that fails. docs/reference/keys.md explains every key.
# engine-4.yaml, beside this file, is one of the vehicles.
version: 1

unit_key: file:site.key             # "roipd key site.key" makes it, and prints the site_key for the units' files
forget_units: 24h                   # a unit that is silent for so long no longer keeps a fallback leg up

racks:
  - name: north
    address: 192.0.2.1
    units: 5600                     # UDP; open it in the firewall
    modules:
      - {name: hill, type: dmr-master, listen: 62031, password: change-me}

talkgroups:
  - id: 3100
    name: Fire Dispatch
    agency: fire
    radio:
      # The repeater is always heard, and transmits only while a unit of this talk group has fallen back.
      - {modules: hill, tg: 91, slot: 1, when: fallback}
    rtp:
      - {listen: 5004, send: "192.0.2.10:5006"}

units:
  # Put in what "roipd key engine-4.key" prints on the vehicle. Nobody has the secrets of these two.
  - id: 3100104                     # its radio ID, by data and on the air
    name: engine-4
    agency: fire
    talkgroups: [3100]
    public_key: roipd-public1-bMrpI2AXPr2vm8_KWs-acHm1SNqbleb2QwVqybI1hW8
  - id: 3100900
    name: kitchen
    agency: fire
    talkgroups: [3100]
    may: []                         # it only listens
    public_key: roipd-public1-zcoh5jWdkgUWi-BYr0Yr6bzbe_2tVmXcVvhueEnbd18
