# SPDX-License-Identifier: GPL-2.0
"""Certificates, made in a scene's directory."""
import subprocess


def certify(t, name, *options):
    subprocess.run(
        ['openssl', 'req', '-x509', '-newkey', 'ec', '-pkeyopt',
         'ec_paramgen_curve:P-256', '-nodes', '-subj', f'/CN={name}',
         '-keyout', f'{name}.key', '-out', f'{name}.pem', *options],
        cwd=t.directory, check=True, capture_output=True)
    return t.directory / f'{name}.pem'


def issue(t, names='DNS:localhost'):
    """Makes server.pem, and returns its authority."""
    authority = certify(t, 'authority')
    certify(t, 'server', '-CA', authority, '-CAkey', 'authority.key',
            '-addext', f'subjectAltName={names}')
    return authority
