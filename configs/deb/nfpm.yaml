# "make deb" sets the variables, and has put the files in DEB_TREE as "make install" would.
name: roipd
arch: ${DEB_ARCH}
version: ${DEB_VERSION}
version_schema: none
section: hamradio
priority: optional
maintainer: roipd maintainers <root@localhost>
description: |-
  radio-over-IP rack daemon
  It puts DMR repeaters, P25 systems, analog radios, phones and RTP consoles
  in shared talk groups, with failover, call records and a web console.
# Sound is loaded at run time, so even a build without cgo links to the C library.
depends: [libc6, init-system-helpers, systemd | systemd-sysusers]
recommends: [libasound2t64 | libasound2, ca-certificates, udev]
contents:
  - {src: "${DEB_TREE}/usr", dst: /usr, type: tree, expand: true}
  - {src: configs/roipd.service, dst: /lib/systemd/system/roipd.service, file_info: {mode: 0644}}
  - {src: configs/70-roipd.rules, dst: /lib/udev/rules.d/70-roipd.rules, file_info: {mode: 0644}}
  - {src: configs/deb/sysusers.conf, dst: /usr/lib/sysusers.d/roipd.conf, file_info: {mode: 0644}}
  - {src: configs/deb/default, dst: /etc/default/roipd, type: config, file_info: {mode: 0644}}
scripts:
  postinstall: configs/deb/postinst
  preremove: configs/deb/prerm
  postremove: configs/deb/postrm
