# SPDX-License-Identifier: GPL-2.0-or-later
"""The netlink spec, the headers and the shared library agree."""
import re
import subprocess

import pytest
import yaml

from ..harness.agent import BUILD, TREE
from .common import contains, equal

pytestmark = pytest.mark.usefixtures('empty_folder')

SPEC = yaml.safe_load((TREE / 'kmod/tpot.yaml').read_text())
UAPI = TREE / 'kmod/uapi/tpot.h'
HEADER = TREE / 'lib/tpot.h'


def output(*command, source=None):
    return subprocess.run(command, input=source, text=True, check=True,
                          stdout=subprocess.PIPE).stdout


def without_comments(path):
    return re.sub(r'/\*.*?\*/', '', path.read_text(), flags=re.S)


def c_name(*parts):
    return '_'.join(('tpot', *parts)).upper().replace('-', '_')


def constants_in_spec():
    yield 'TPOT_FAMILY_VERSION', SPEC['version']
    for definition in SPEC['definitions']:
        if definition['type'] == 'const':
            yield c_name(definition['name']), definition['value']
        for value, entry in enumerate(definition.get('entries', [])):
            yield c_name(definition['name'], entry['name']), value
    for group in SPEC['attribute-sets']:
        for value, attribute in enumerate(group['attributes'], 1):
            yield c_name('a', group['name'], attribute['name']), value
        yield c_name('a', group['name'], 'max'), value
    for value, operation in enumerate(SPEC['operations']['list'], 1):
        yield c_name('cmd', operation['name']), value


def test_the_spec_and_the_uapi_header_have_the_same_constants():
    constants = dict(constants_in_spec())
    strings = {'TPOT_FAMILY_NAME': SPEC['name'],
               **{c_name('mcgrp', group['name']): group['name']
                  for group in SPEC['mcast-groups']['list']}}
    in_header = set(re.findall(r'\bTPOT_\w+', without_comments(UAPI)))
    equal(in_header ^ {*constants, *strings}, set())
    for name, text in strings.items():
        contains(UAPI.read_text(), f'#define {name} "{text}"')
    output('cc', '-fsyntax-only', '-include', UAPI, '-xc', '-', source=''.join(
        f'_Static_assert({name} == {value}, "{name}");\n'
        for name, value in constants.items()))


def test_the_spec_and_the_uapi_header_give_the_same_types():
    types = dict(re.findall(r'(TPOT_A_\w+)[ =1]*, /\* (\w+)',
                            UAPI.read_text()))
    equal(types, {c_name('a', group['name'], a['name']): a['type']
                  for group in SPEC['attribute-sets']
                  for a in group['attributes'] if a['type'] != 'pad'})


def test_operations_name_attributes_of_their_set():
    sets = {group['name']: {a['name'] for a in group['attributes']}
            for group in SPEC['attribute-sets']}
    for operation in SPEC['operations']['list']:
        messages = [operation.get('event', {})] + [
            operation.get(mode, {}).get(way, {})
            for mode in ('do', 'dump') for way in ('request', 'reply')]
        named = {name for m in messages for name in m.get('attributes', [])}
        equal(named - sets[operation['attribute-set']], set())


def test_the_library_exports_its_header_and_nothing_else():
    declared = re.findall(r'^(?!typedef).*?\b(tpot_\w+)\(',
                          without_comments(HEADER), flags=re.M)
    symbols = output('nm', '-D', '--defined-only', BUILD / 'libtpot.so')
    equal(set(re.findall(r' [^A] (\w+)@@TPOT_', symbols)), set(declared))
    equal(len(re.findall(r' [^A] ', symbols)), len(declared))
    contains(output('objdump', '-p', BUILD / 'libtpot.so'), 'libtpot.so.0')


def test_the_header_stands_alone_in_strict_c():
    output('cc', '-std=c99', '-pedantic', '-Wall', '-Wextra', '-Werror',
           '-fsyntax-only', '-xc', '-', source=HEADER.read_text())


def test_the_example_in_the_manual_compiles():
    page = (TREE / 'docs/reference/library.md').read_text()
    (example,) = re.findall(r'```c\n(.*?)```', page, flags=re.S)
    output('cc', '-Wall', '-Werror', '-fsyntax-only', f'-I{HEADER.parent}',
           '-xc', '-', source=example)
