# SPDX-License-Identifier: GPL-2.0-or-later
"""Origins that give a file only to those with a token or a signed URL."""
import hashlib
import secrets
from urllib.parse import parse_qs

from ..harness import Reply, Resource


def add_rule(agent, **keys):
    """For every URL. Underscores in keys stand for hyphens."""
    agent.config['rule all'] = {
        'match': '*/*',
        **{key.replace('_', '-'): value for key, value in keys.items()}}


def blob_path(body, repository='team'):
    return f'/v2/{repository}/blobs/sha256:{hashlib.sha256(body).hexdigest()}'


class Guarded(Resource):
    """With gate set, the next body stops there after gate_at bytes. pulls
    counts the GETs that were let in."""

    def __init__(self, body, *fields, **options):
        super().__init__(body, *fields, **options)
        self.grants = {}
        self.issued = []
        self.gate, self.gate_at = None, None
        self.pulls = 0

    def grant(self, *scope):
        self.issued.append(secrets.token_hex(12))
        self.grants[self.issued[-1]] = scope
        return self.issued[-1]

    def revoke_last(self):
        del self.grants[self.issued[-1]]

    def reply(self, request):
        if refusal := self.refusal(request):
            return Reply(status=refusal, body=b'')
        self.pulls += request.method == 'GET'
        reply = super().reply(request)
        if self.gate and reply.body and request.method == 'GET':
            reply.gate, reply.gate_at = self.gate, self.gate_at
            self.gate = None
        return reply


class Registry(Guarded):
    """A token is for one repository."""

    def credentials(self, path, repository=None):
        """Returns the path and the fields of a request that is let in."""
        token = self.grant(repository or path.split('/')[2])
        return path, [f'Authorization: Bearer {token}']

    def refusal(self, request):
        token = (request['Authorization'] or '').removeprefix('Bearer ')
        if self.grants.get(token) != (request.target.split('/')[2],):
            return 401


class Storage(Guarded):
    """A signature is for a GET of one path, and of one range or the whole."""

    def credentials(self, path, repository=None, span=None):
        signed = path.replace('team', repository or 'team')
        return (f'{path}?expires=1&auth={self.grant("GET", signed, span)}',
                [f'Range: {span}'] if span else [])

    def refusal(self, request):
        path, _, query = request.target.partition('?')
        scope = self.grants.get(parse_qs(query).get('auth', [''])[0])
        if scope not in ((request.method, path, request['Range']),
                         (request.method, path, None)):
            return 403
