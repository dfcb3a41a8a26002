# SPDX-License-Identifier: GPL-2.0-or-later
"""Other people's servers, on loopback."""
import os
import shutil
import socket
import subprocess

from .agent import Port
from .check import eventually
from .transport import IS_HTTP2, Plain

NGINX_CONF = '''
daemon off; master_process off; pid pid; error_log stderr crit;
events {}
http {
    log_format brief '$uri $status'; access_log access.log brief;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t;
    uwsgi_temp_path t; scgi_temp_path t;
    server { listen %s; root www; gzip on; gzip_vary on; gzip_proxied any;
             %s }
}'''
SQUID_ACCELERATOR = '''
%s accel defaultsite=site.test vhost ignore-cc %s
cache_peer 127.0.0.1 parent %d 0 no-query no-digest no-netdb-exchange \
originserver %s
'''
# What follows the settings of every Squid here.
SQUID_COMMON = '''
http_access allow all
visible_hostname squid.test
pinger_enable off
pid_filename none
access_log none
netdb_filename none
shutdown_lifetime 0 seconds
'''


def is_listening(port, host='127.0.0.1'):
    with socket.socket() as sock:
        return sock.connect_ex((host, port.number)) == 0


def curl_options(t, authority='fleet/ca.pem'):
    """Those that make curl use the transport, and trust only that file."""
    if not t.is_https:
        return []
    return ['--cacert', t.credentials / authority,
            '--http2' if IS_HTTP2 else '--http1.1']


def start_nginx(t, directives=''):
    """Makes nginx the origin, and returns its document root. It is a site's
    plain backend on any transport."""
    port = public_port = Port()
    if t.is_https:
        public_port = Port()
        t.cleanups.append(public_port.holder.close)
        directives += (f'listen {public_port} ssl; ssl_certificate '
                       'tls/origin.pem; ssl_certificate_key tls/origin.key;')
    (t.directory / 'www').mkdir()
    (t.directory / 'nginx.conf').write_text(NGINX_CONF % (port, directives))
    nginx = subprocess.Popen([shutil.which('nginx') or '/usr/sbin/nginx', '-e',
                              'stderr', '-p', t.directory, '-c', 'nginx.conf'])
    t.cleanups += [nginx.kill, nginx.wait]
    eventually(lambda: is_listening(port), 'nginx')
    t.host, t.plain_backend = t.host_at(public_port.number), Plain(port)
    t.configure('site *', backend=t.backend)
    return t.directory / 'www'


def write(path, text):
    """With the same time every time, so that nginx's ETag stays the same."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    os.utime(path, (1e9, 1e9))


def run_squid(t, config, port, host='127.0.0.1', wrapper=()):
    """Returns once a Squid with that config listens at host and port."""
    path = t.directory / 'squid.conf'
    path.write_text(f'{config}{SQUID_COMMON}dns_nameservers 127.0.0.1\n'
                    'cache_log /dev/null\n')
    squid = subprocess.Popen(
        [*wrapper, shutil.which('squid') or '/usr/sbin/squid', '-N', '-f',
         path, '-n', f'tpot{os.getpid()}x{port.number}'],
        stderr=subprocess.DEVNULL)
    t.cleanups += [squid.terminate, squid.wait]
    eventually(lambda: is_listening(port, host), 'squid')


def start_squid(t, backend, directives='', obeys=True):
    """Returns the port of a Squid in front of backend. Unless it obeys, it
    pays no heed to a request's Cache-Control."""
    port = Port()
    listen, certificate, to_backend = f'http_port {port}', '', ''
    if t.is_https:
        listen = f'https_port {port}'
        certificate = (f'tls-cert={t.credentials}/origin.pem '
                       f'tls-key={t.credentials}/origin.key')
        # With GnuTLS, Squid takes TLS 1.3's session tickets for a read error.
        to_backend = ('tls tls-flags=DONT_VERIFY_PEER ssldomain=site.test '
                      'tls-options=NORMAL:-VERS-TLS1.3')
    config = SQUID_ACCELERATOR % (listen, certificate, backend.number,
                                  to_backend) + directives
    run_squid(t, config.replace(' ignore-cc', '') if obeys else config, port)
    return port
