# SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note

name: tpot
protocol: genetlink-legacy # the stricter levels have no uns-admin-perm
version: 1
uapi-header: tpot.h
doc: |
  Configures and observes TPOT in one network namespace. An address is 4 or 16
  bytes in network byte order. Numbers, ports among them, are in host byte order.

definitions:
  - name: max-prefixes
    type: const
    value: 1024
    doc: Most entries in one list of prefixes.
  - name: max-port-ranges
    type: const
    value: 256
    doc: Most entries in one list of port ranges.
  - name: role
    type: enum
    entries:
      - name: source
        doc: This host opened the connection, and offered.
      - name: gateway
        doc: This host offered on behalf of a host behind it.
      - name: proxy
        doc: This host took the offer.
  - name: encap
    type: enum
    entries:
      - name: ipip
        doc: IPv4 in IPv4, or IPv6 in IPv6.
      - name: udp
        doc: UDP, with a header that names the flow behind NAT.
      - name: none
        doc: No tunnel.
  - name: state
    type: enum
    entries:
      - name: open
        doc: Nothing is known to be wrong.
      - name: stalled
        doc: The proxy says that its agent has stopped.
      - name: cut
        doc: No encapsulation reaches the proxy.

attribute-sets:
  - name: config
    attributes:
      - name: offer
        type: nest
        nested-attributes: list
        doc: Port ranges. Connections to these invite a proxy.
      - name: gateway
        type: nest
        nested-attributes: list
        doc: |
          Prefixes. Forwarded connections from these invite one too, to the
          ports in offer, or to port 80 if that is not set.
      - name: ports
        type: nest
        nested-attributes: list
        doc: Port ranges. Offers in SYNs to these are taken.
      - name: listener
        type: u16
        doc: The port of the transparent listener that gets taken connections.
      - name: address
        type: nest
        nested-attributes: list
        doc: Host prefixes, at most one a family. Where sources tunnel to.
      - name: peers
        type: nest
        nested-attributes: list
        doc: Prefixes. Offers are taken from, and tunnels made to, these only.
      - name: bypass
        type: nest
        nested-attributes: list
        doc: Prefixes. Connections to these are never taken.
      - name: invisible
        type: u8
        doc: If 1, new connections are forwarded. Those already taken stay.
      - name: mark
        type: u32
        doc: |
          An even number. Local sockets with this mark offer on any port. With
          the next mark up, connect() also waits for a fresh probe's reply.
      - name: udp-port
        type: u16
        doc: The port of the UDP tunnel; 5450 if it is not set.
      - name: heartbeat
        type: u32
        doc: |
          A timeout in milliseconds. In a set, it makes the sending socket the
          owner of the keys in that set, in place of all that it owned before.
          They revert when the socket closes. A second owner gets EBUSY.
      - name: stalled
        type: flag
        doc: The owner's heartbeat is overdue, so SYNs are forwarded.
      - name: flows
        type: u32
        doc: The number of flows held.
      - name: private
        type: nest
        nested-attributes: list
        doc: |
          Prefixes. A connection to a private or on-link address is taken only
          if it is in one of these.
      - name: bridge
        type: u32
        doc: |
          The index of a bridge that does not filter VLANs. Offers that it would
          pass are taken too.
  - name: list
    attributes:
      - name: range
        type: nest
        nested-attributes: range
        multi-attr: true
      - name: prefix
        type: nest
        nested-attributes: prefix
        multi-attr: true
  - name: range
    attributes:
      - name: first
        type: u16
      - name: last
        type: u16
        doc: Is part of the range.
  - name: prefix
    attributes:
      - name: addr
        type: binary
      - name: len
        type: u8
        doc: In bits.
  - name: stat
    attributes:
      - name: name
        type: string
      - name: help
        type: string
      - name: value
        type: u64
      - name: pad
        type: pad
  - name: flow
    doc: Flows, paths and events share these.
    attributes:
      - name: source-addr
        type: binary
        doc: Of a path, this host's end.
      - name: source-port
        type: u16
      - name: origin-addr
        type: binary
      - name: origin-port
        type: u16
      - name: proxy-addr
        type: binary
      - name: role
        type: u8
        enum: role
      - name: encap
        type: u8
        enum: encap
      - name: state
        type: u8
        enum: state
      - name: age
        type: u64
        doc: In milliseconds.
      - name: packets
        type: u64
        doc: Both ways.
      - name: bytes
        type: u64
        doc: Both ways.
      - name: nat
        type: flag
        doc: The source is translated on the way.
      - name: rtt
        type: u32
        doc: Of a path's probes, in milliseconds.
      - name: reason
        type: string
        doc: The name of the counter that an event added to.
      - name: pad
        type: pad

operations:
  list:
    - name: config-set
      doc: |
        Changes the keys that it carries and no others, all or none. An empty
        list, or a zero, clears its key.
      attribute-set: config
      flags: [uns-admin-perm]
      do:
        request:
          attributes: [offer, gateway, ports, listener, address, peers, bypass,
                       invisible, mark, udp-port, heartbeat, private, bridge]
    - name: config-get
      doc: Returns the keys that are set.
      attribute-set: config
      do:
        reply:
          attributes: [offer, gateway, ports, listener, address, peers, bypass,
                       invisible, mark, udp-port, heartbeat, stalled, flows,
                       private, bridge]
    - name: heartbeat
      doc: From the owner's socket, restarts its timeout.
      attribute-set: config
      flags: [uns-admin-perm]
      do:
        request:
          attributes: []
    - name: stats-get
      doc: Dumps the counters, one a message.
      attribute-set: stat
      dump:
        reply:
          attributes: [name, help, value]
    - name: flow-get
      doc: |
        Dumps the flows, or finds one. ENOENT means that the connection is
        plain TCP.
      attribute-set: flow
      flags: [uns-admin-perm]
      do:
        request:
          attributes: [source-addr, source-port, origin-addr, origin-port]
        reply: &flow
          attributes: [source-addr, source-port, origin-addr, origin-port,
                       proxy-addr, role, encap, state, age, packets, bytes, nat]
      dump:
        reply: *flow
    - name: path-get
      doc: Dumps the proxies that this host has probed, and what reaches each.
      attribute-set: flow
      flags: [uns-admin-perm]
      dump:
        reply:
          attributes: [source-addr, proxy-addr, encap, state, age, rtt]
    - name: event
      doc: Something happened to a flow or a path. Has the attributes that apply.
      attribute-set: flow
      mcgrp: events
      event:
        attributes: [reason, source-addr, source-port, origin-addr, origin-port,
                     proxy-addr]

mcast-groups:
  list:
    - name: events
