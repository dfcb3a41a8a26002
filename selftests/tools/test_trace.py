# SPDX-License-Identifier: GPL-2.0-or-later
"""tpot-trace on made-up captures; selftests/net has tests on real ones."""
import json
import subprocess
from pathlib import Path

import pytest

from ..harness.agent import BUILD
from .common import contains, equal, run
from .packets import (ACK, DATA, FIN, LINKS, MSS, NOP, PROBE, REPLY, RST, SYN,
                      answer, ip, ipip, message, offer, option, pcap, pcapng,
                      tcp)

pytestmark = pytest.mark.usefixtures('empty_folder')


class Flow:
    """Collects one connection's packets, a millisecond apart."""

    def __init__(self, v6=False, port=40000, source=None):
        self.source = (source or ('fd00::1' if v6 else '10.0.0.1'), port)
        self.origin = ('fd00::9' if v6 else '10.0.0.9', 80)
        self.proxy = 'fd00::5' if v6 else '10.0.0.5'
        self.end = self.source[0]  # of the tunnel
        self.packets = []
        self.time = 1e9

    def add(self, *packets, after=0.001):
        for packet in packets:
            self.time += after
            self.packets.append((self.time, packet))
        return self

    def syn(self, options=b'', seq=1, **timing):
        return self.add(tcp(self.source, self.origin, SYN, seq, MSS + options),
                        **timing)

    def offer(self, **timing):
        return self.syn(offer(self.source, self.origin), **timing)

    def synack(self, options=b'', seq=7):
        return self.add(tcp(self.origin, self.source, SYN | ACK, seq,
                            MSS + options))

    def answer(self):
        return self.synack(answer(self.proxy, self.source), seq=5)

    def probe(self, *replies, flags=0, **timing):
        out = message(self.end, self.proxy, PROBE, bytes(12))
        back = message(self.proxy, self.end, REPLY, bytes(12), flags)
        self.add(ipip(self.end, self.proxy, out), **timing).add(out)
        return self.add(*(back if encap == 'udp' else
                          ipip(self.proxy, self.end, back)
                          for encap in replies))

    def data(self, encap=None, flags=ACK, **header):
        def wrap(source, dest, inner, **fields):
            if encap == 'udp':
                return message(source, dest, DATA, inner, **fields)
            return ipip(source, dest, inner) if encap else inner
        return self.add(
            wrap(self.end, self.proxy,
                 tcp(self.source, self.origin, flags, data=b'x' * 10),
                 **header),
            wrap(self.proxy, self.end,
                 tcp(self.origin, self.source, flags, data=b'y' * 1000)))

    def tunnelled(self):
        return self.offer().answer().probe('ipip', 'udp').data('ipip')


def trace(capture, *args, **options):
    Path('capture').write_bytes(capture)
    return run('tpot-trace', *args, 'capture', **options)


def flows(capture, *args, **options):
    return json.loads(trace(capture, '-j', *args, **options).stdout)


def told(flow, outcome, reason, **more):
    (got,) = flows(pcap(flow.packets))
    wanted = {'outcome': outcome, 'reason': reason, **more}
    equal({key: got[key] for key in wanted}, wanted)
    return [moment['event'] for moment in got['story']]


def test_every_link_type_file_format_and_family_tells_the_same_story():
    for v6, source in (False, '10.0.0.1:40000'), (True, '[fd00::1]:40000'):
        flow = Flow(v6).tunnelled()
        story = told(flow, 'tunnelled', None, source=source, offered=True,
                     proxy=flow.proxy, encap='ipip', nat=False, packets=4,
                     bytes=1010, stripped=False)
        equal(story, ['offer', 'answer', 'ipip_probe', 'udp_probe',
                      'ipip_reply', 'udp_reply', 'ipip'])
        for link in LINKS:
            for form in pcap, pcapng:
                equal(flows(form(flow.packets, link)),
                      flows(pcap(flow.packets)))


def test_the_text_names_the_proxy_the_tunnel_and_the_cause():
    flow = Flow().offer().answer().probe('udp').data('udp')
    contains(trace(pcap(flow.packets)).stdout,
             '10.0.0.1:40000 > 10.0.0.9:80: tunnelled to 10.0.0.5 over udp; '
             'probes over IP-in-IP got no reply\n',
             "+0.001  SYN-ACK with a proxy's answer: 10.0.0.5\n",
             '1 flow in 7 packets\n')


def test_a_flow_with_no_offer_is_plain_and_can_be_left_out():
    flow = Flow().syn().synack().data()
    told(flow, 'plain', 'not_offered', offered=False, proxy=None, encap='none')
    equal(flows(pcap(flow.packets), '--offered'), [])


def test_an_offer_that_nobody_takes():
    told(Flow().offer().synack().data(), 'plain', 'no_proxy', offered=True)


def test_an_echoed_offer_is_no_answer():
    flow = Flow()
    flow.offer().synack(offer(flow.source, flow.origin)).data()
    told(flow, 'plain', 'offer_echoed', proxy=None)


def test_an_offer_that_was_overwritten_or_cut_out():
    for flow in Flow().syn(NOP * 8), Flow().offer().syn():
        told(flow.synack().data(), 'plain', 'offer_stripped', stripped=True)


def test_bytes_of_one_inside_an_option_are_not_blanks():
    told(Flow().syn(b'\1\1\x08\x0a' + NOP * 8).synack(), 'plain',
         'not_offered')


def test_an_answer_that_was_overwritten_or_cut_out():
    for flow in (Flow().offer().synack(NOP * 16),
                 Flow().offer().answer().synack(seq=5)):
        told(flow.data(), 'untunnelled', 'answer_stripped', stripped=True)


def test_an_answer_that_the_source_never_acts_on():
    told(Flow().offer().answer().data(), 'untunnelled', 'answer_unused')


def test_offers_that_are_dropped():
    flow = Flow().offer().offer(after=1).syn(after=2).synack().data()
    equal(told(flow, 'plain', 'offer_dropped', stripped=False),
          ['offer', 'offer', 'offer_withdrawn', 'synack'])


def test_no_encapsulation_works():
    flow = Flow().offer().answer().probe().probe(after=0.3)
    told(flow, 'incomplete', 'no_tunnel')
    told(flow.syn().synack().data(), 'plain', 'no_tunnel', proxy='10.0.0.5')


def test_a_gateway_probes_from_its_own_address():
    flow = Flow()
    flow.end = '10.0.0.2'
    told(flow.offer().answer().probe('udp').data('udp'), 'tunnelled',
         'ipip_unanswered')


def test_a_flow_changes_encapsulation_and_is_then_cut():
    flow = Flow().tunnelled().probe('udp', after=1).data('udp')
    equal(told(flow, 'tunnelled', 'ipip_unanswered', encap='udp')[-2:],
          ['ipip', 'udp'])
    told(flow.probe(after=1).probe(after=1).probe(after=1), 'tunnelled', 'cut')


def test_a_stalled_proxy():
    told(Flow().tunnelled().probe('ipip', flags=1), 'tunnelled', 'stalled')


def test_nat_seen_from_the_source():
    flow, outside = Flow(), ('10.9.9.9', 1024)
    flow.offer().synack(answer(flow.proxy, outside)).probe('udp')
    told(flow.data('udp', seen=outside), 'tunnelled', 'nat', packets=4)


def test_nat_seen_from_the_proxy_is_one_flow():
    inside, flow = Flow(), Flow(source='10.9.9.9', port=1024)
    flow.syn(offer(inside.source, inside.origin)).answer()
    outside, flow.source = flow.source, inside.source
    told(flow.data('udp', seen=outside), 'tunnelled', 'nat', packets=4,
         source='10.9.9.9:1024')


def test_a_rewritten_origin():
    flow = Flow()
    flow.syn(offer(flow.source, ('10.0.0.8', 80))).synack()
    told(flow, 'plain', 'origin_rewritten')


def test_two_proxies_answer_and_the_tunnel_decides():
    flow = Flow().offer().answer()
    flow.synack(answer('10.0.0.6', flow.source)).data('ipip')
    contains(told(flow, 'tunnelled', None, proxy='10.0.0.5'), 'second_answer')


def test_refused_and_unanswered_handshakes():
    flow = Flow().offer()
    told(flow, 'unanswered', 'no_reply')
    told(flow.add(tcp(flow.origin, flow.source, RST | ACK)), 'refused',
         'no_proxy')


def test_a_capture_that_starts_midway():
    flow = Flow().data('udp')
    del flow.packets[0]
    equal(told(flow, 'tunnelled', 'udp_chosen', origin='10.0.0.9:80',
               proxy='10.0.0.5'), ['midway', 'udp'])


def test_a_handshake_inside_another_tunnel_is_not_ours():
    flow = Flow().syn().synack().data()
    flow.packets = [(time, ipip('10.1.1.1', '10.2.2.2', packet))
                    for time, packet in flow.packets]
    told(flow, 'plain', 'not_offered')


def test_each_packet_seen_twice_is_told_once():
    flow = Flow().tunnelled()
    once = told(flow, 'tunnelled', None)
    flow.packets = sorted(flow.packets * 2)
    equal(told(flow, 'tunnelled', None), once)


def test_ports_used_again_are_a_new_flow():
    flow = Flow().tunnelled().data('ipip', FIN | ACK).syn(seq=99).synack()
    equal([f['outcome'] for f in flows(pcap(flow.packets))],
          ['tunnelled', 'plain'])


def test_another_udp_port_and_a_filter():
    capture = pcap(Flow().data('udp', port=99).packets[:1] +
                   Flow(port=7).syn().packets)
    equal(len(flows(capture)), 1)
    equal(len(flows(capture, '--udp-port', '99')), 2)
    equal(flows(capture, '-f', 'udp'), [])


def test_malformed_packets_are_counted_and_harmless():
    flow = Flow().syn(option(bytes(8))).synack()
    flow.add(ip('10.0.0.1', '10.0.0.9', 6, b'short'))
    told(flow, 'plain', 'malformed_option')
    contains(trace(pcap(flow.packets)).stderr, '1 malformed')


def test_a_length_that_is_left_to_the_card_is_the_frames():
    for v6, at in (False, 2), (True, 4):
        flow = Flow(v6).syn().synack()
        for size in 100, 30000:
            packet = tcp(flow.origin, flow.source, ACK, data=bytes(size))
            flow.add(packet[:at] + bytes(2) + packet[at + 2:])
        for snap in 65535, 96:
            done = trace(pcap(flow.packets, 'vlan', snap), '-j')
            equal((json.loads(done.stdout)[0]['bytes'], done.stderr),
                  (30100, ''))


def test_what_is_skipped_is_said():
    flow = Flow().data().add(ip('10.0.0.1', '10.0.0.9', 47, bytes(60)))
    contains(trace(pcap(flow.packets)).stderr, '1 packets that are inside GRE',
             '2 packets that are of plain connections that began before')
    contains(trace(pcap(flow.packets, 'ethernet').replace(
        bytes(12) + b'\x08\0', bytes(12) + b'\x88\xe5')).stderr,
        '3 packets that are not IP')


def test_a_short_snapshot_is_not_taken_for_a_missing_offer():
    done = trace(pcap(Flow().offer().packets, snap=44), '-j')
    equal(json.loads(done.stdout), [])
    contains(done.stderr, 'captured too short')
    equal(flows(pcap(Flow().tunnelled().packets, snap=80))[0]['bytes'], 1010)


def test_a_truncated_file_keeps_what_came_before():
    for form in pcap, pcapng:
        done = trace(form(Flow().tunnelled().packets)[:-9], '-j', status=1)
        contains(done.stderr, 'truncated', 'the 7 packets before')
        equal(json.loads(done.stdout)[0]['outcome'], 'tunnelled')


def test_a_flood_does_not_push_out_a_live_flow():
    flow = Flow().tunnelled()
    flow.add(*(tcp(('10.7.7.7', port), flow.origin, SYN)
               for port in range(1, 2001))).data('ipip')
    done = trace(pcap(flow.packets), '-j', '--max-flows', '100')
    got = json.loads(done.stdout)
    equal(len(got), 2001)
    equal([f['packets'] for f in got if f['offered']], [6])
    contains(done.stderr, '1901 flows were told before they ended')


def test_memory_does_not_grow_with_the_capture():
    def peak(count):
        with subprocess.Popen(
                [BUILD / 'tpot-trace', '-o', '-m', '500', '-'],
                stdin=subprocess.PIPE, stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env={'ASAN_OPTIONS': 'quarantine_size_mb=0'}) as tracer:
            syn = tcp(('10.7.7.7', 0), ('10.0.0.9', 80), SYN)
            tracer.stdin.write(pcap(
                (1e9, syn[:12] + n.to_bytes(4, 'big') + syn[16:])
                for n in range(count)))
            status = Path(f'/proc/{tracer.pid}/status').read_text()
        equal(tracer.returncode, 0)
        return int(status.split('VmHWM:')[1].split()[0])
    small, large = peak(10_000), peak(100_000)
    assert large < small + 10_000, f'{small} kB, and then {large} kB'


def test_bad_files_and_usage_say_what_to_do():
    contains(trace(b'GET / HTTP/1.1\r\n' * 9, status=1).stderr, 'pcapng')
    contains(trace(b'', status=1).stderr, 'pcapng')
    contains(trace(pcap([])[:20] + bytes([105, 0, 0, 0]), status=1).stderr,
             'link type 802.11')
    contains(trace(pcap([]), '-f', 'and', status=2).stderr, 'pcap-filter')
    contains(run('tpot-trace', 'no\x1bfile', status=1).stderr, r'no\x1bfile')
    for args in [], ['-x'], ['a', 'b'], ['-m', '0', 'a'], ['-u', 'x', 'a']:
        run('tpot-trace', *args, status=2)
    contains(run('tpot-trace', '--help').stdout, '--max-flows')
    contains(run('tpot-trace', '--version').stdout, 'tpot-trace 0.')
