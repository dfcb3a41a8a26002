// SPDX-License-Identifier: GPL-2.0-or-later
// Usage: node fetch.js AUTHORITY PROXY_PORT HOST...
// Prints a line for each host: its page, or why it could not be fetched.
const { once } = require('events');
const fs = require('fs');
const http = require('http');
const https = require('https');

const [authority, port, ...hosts] = process.argv.slice(2);
const ca = fs.readFileSync(authority);

async function page(host) {
  const [, socket] = await once(http.request(
    { host: '127.0.0.1', port, method: 'CONNECT', path: `${host}:443` }).end(),
  'connect');
  const [response] = await once(
    https.get(`https://${host}/`, { socket, ca, agent: false }), 'response');
  let text = '';
  for await (const part of response) text += part;
  return text;
}

(async () => {
  for (const host of hosts) console.log(await page(host).catch(String));
})();
