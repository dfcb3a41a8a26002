# SPDX-License-Identifier: GPL-2.0-or-later
"""Certificates: a fleet's, which tpotctl makes, and other people's.

    fleet = Fleet(t.directory)
    t.configure('agent', identity=fleet.issue('edge', decrypt='a.test'))
    web = Certificate.authority(t.directory, 'web')
    origin = web.issue('origin', 'a.test')
    context = origin.server_context()
"""
import datetime
import ipaddress
import re
import ssl
import subprocess
from pathlib import Path
from typing import Any, Optional, Sequence

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .agent import BUILD
from .check import PATIENCE, same

BLOCK = re.compile(r'-----BEGIN .*?-----END [A-Z ]+-----\n', re.S)
# Values for "days": when a certificate starts and ends, counted from now.
VALID, EXPIRED, NOT_YET = (-1, 90), (-3, -2), (2, 3)


def alternative_name(text: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(text))
    except ValueError:
        if '@' in text:
            return x509.RFC822Name(text)
        if ':' in text:
            return x509.UniformResourceIdentifier(text)
        return x509.DNSName(text)


def sign(subject: x509.Name, key: Any, extensions: Sequence[tuple[Any, bool]],
         issuer: x509.Name, issuer_key: Any, days: tuple[float, float]) -> str:
    """Returns a certificate in PEM."""
    now = datetime.datetime.now(datetime.timezone.utc)
    start, end = (now + datetime.timedelta(days=each) for each in days)
    builder = (x509.CertificateBuilder().subject_name(subject)
               .issuer_name(issuer).public_key(key.public_key())
               .serial_number(x509.random_serial_number())
               .not_valid_before(start).not_valid_after(end))
    for value, is_critical in extensions:
        builder = builder.add_extension(value, is_critical)
    return builder.sign(issuer_key, hashes.SHA256()).public_bytes(
        serialization.Encoding.PEM).decode()


class Certificate:
    """A certificate, with its key in key_path. path has it, and then the
    authorities above it but for the root. It prints as that path."""

    def __init__(self, path: Path, key_path: Path) -> None:
        self.path, self.key_path = path, key_path
        self.text = path.read_text()
        self.x509 = x509.load_pem_x509_certificate(self.text.encode())
        self.key = serialization.load_pem_private_key(key_path.read_bytes(),
                                                      None)

    def __str__(self) -> str:
        return str(self.path)

    __fspath__ = __str__

    @staticmethod
    def save(directory: Path, name: str, text: str, key: Any) -> 'Certificate':
        """As NAME.pem and NAME.key, over any that are there."""
        path, key_path = directory / f'{name}.pem', directory / f'{name}.key'
        key_path.touch(0o600)
        key_path.write_bytes(key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption()))
        path.write_text(text)
        return Certificate(path, key_path)

    @staticmethod
    def make(directory: Path, name: str, issuer: Optional['Certificate'],
             extensions: list[tuple[Any, bool]], key: Any = None,
             days: tuple[float, float] = VALID) -> 'Certificate':
        key = key or ec.generate_private_key(ec.SECP256R1())
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME,
                                                name)])
        above, signer = ((issuer.x509.subject, issuer.key) if issuer
                         else (subject, key))
        text = sign(subject, key, extensions + [
            (x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
             False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(
                signer.public_key()), False)], above, signer, days)
        if issuer and issuer.x509.issuer != issuer.x509.subject:
            text += issuer.text
        return Certificate.save(directory, name, text, key)

    @staticmethod
    def authority(directory: Path, name: str = 'authority',
                  issuer: Optional['Certificate'] = None,
                  depth: Optional[int] = None, only: Sequence[str] = (),
                  **options: Any) -> 'Certificate':
        """A root, or with an issuer an intermediate. depth is its path length,
        and only lists its permitted domains. The options are key and days."""
        extensions: list[tuple[Any, bool]] = [
            (x509.BasicConstraints(True, depth), True),
            (x509.KeyUsage(*[False] * 5, True, True, False, False), True)]
        if only:
            extensions.append((x509.NameConstraints(
                [x509.DNSName(domain) for domain in only], None), True))
        return Certificate.make(directory, name, issuer, extensions, **options)

    def issue(self, name: str, *hosts: str, **options: Any) -> 'Certificate':
        """A server's or a client's, for these hosts and addresses, in this
        authority's folder. The options are key and days."""
        purposes = x509.ExtendedKeyUsageOID
        extensions: list[tuple[Any, bool]] = [
            (x509.BasicConstraints(False, None), True),
            (x509.ExtendedKeyUsage([purposes.SERVER_AUTH,
                                    purposes.CLIENT_AUTH]), False)]
        if hosts:
            extensions.append((x509.SubjectAlternativeName(
                [alternative_name(host) for host in hosts]), False))
        return Certificate.make(self.path.parent, name, self, extensions,
                                **options)

    def server_context(self) -> ssl.SSLContext:
        """For a server that presents it."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.path, self.key_path)
        return context

    def client_context(self) -> ssl.SSLContext:
        """For a strict client that trusts only this authority."""
        context = ssl.create_default_context(cafile=self.path)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context


def fleet_command(*arguments: Any) -> str:
    done = subprocess.run([BUILD / 'tpotctl', 'fleet', *arguments],
                          capture_output=True, text=True, timeout=PATIENCE)
    same(done.returncode, 0, f'exit status of tpotctl ({done.stderr})')
    return done.stdout


class Fleet:
    """Clients trust its ca. Agents trust members."""

    def __init__(self, parent: Path, name: str = 'fleet') -> None:
        self.directory = parent / name
        fleet_command('init', self.directory)
        self.ca, self.members = (
            Certificate(self.directory / f'{each}.pem',
                        self.directory / f'{each}.key')
            for each in ('ca', 'fleet'))

    def issue(self, name: str, path: Optional[Path] = None,
              **options: Any) -> Path:
        """Returns the identity's file, which Python's load_cert_chain() takes
        too. The options are tpotctl's: decrypt='a.test', admin=True."""
        path = path or self.directory / f'{name}.identity'
        fleet_command('issue', self.directory, name, path, *(
            f'--{key}' if value is True else f'--{key}={value}'
            for key, value in options.items() if value))
        return path

    def redate(self, identity: Path, days: tuple[float, float] = EXPIRED,
               only: Optional[str] = None) -> Path:
        """Signs an identity's certificates again, with other dates: its
        'member' and its 'signer', or only the one named."""
        text = identity.read_text()
        blocks = BLOCK.findall(text)
        for part, issuer, at, key_at in (('member', self.members, 0, 1),
                                         ('signer', self.ca, 3, -1)):
            if at < len(blocks) and only in (None, part):
                old = x509.load_pem_x509_certificate(blocks[at].encode())
                key = serialization.load_pem_private_key(
                    blocks[key_at].encode(), None)
                text = text.replace(blocks[at], sign(
                    old.subject, key,
                    [(each.value, each.critical) for each in old.extensions],
                    old.issuer, issuer.key, days))
        identity.write_text(text)
        return identity


def signer_of(identity: Path) -> Certificate:
    """What a thief of that identity could sign with."""
    *chain, key = BLOCK.findall(identity.read_text())[3:]
    return Certificate.save(
        identity.parent, f'{identity.stem}-signer', ''.join(chain),
        serialization.load_pem_private_key(key.encode(), None))
