// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/addr.h"
#include "peers/cluster/cluster.h"

/* As rank.h. It keeps to ECMAScript 3, which is all that some clients have. */
static const char script[] =
	"function times(a, b) {\n"
	"  return ((a >>> 16) * b % 65536 * 65536 + (a & 65535) * b) >>> 0;\n"
	"}\n"
	"function mix(bits) {\n"
	"  bits = times(bits ^ bits >>> 16, 0x85ebca6b);\n"
	"  bits = times(bits ^ bits >>> 13, 0xc2b2ae35);\n"
	"  return (bits ^ bits >>> 16) >>> 0;\n"
	"}\n"
	"function FindProxyForURL(url, host) {\n"
	"  if (url.substring(0, 5) != 'http:') return 'DIRECT';\n"
	"  var key = unescape(url), hash = 0x811c9dc5, ranked = [], answer = '', i;\n"
	"  for (i = 0; i < key.length; i++)\n"
	"    hash = times(hash ^ key.charCodeAt(i), 0x01000193);\n"
	"  for (i = 0; i < members.length; i++) {\n"
	"    var share = (mix(mix(hash) ^ members[i][1]) + 0.5) / 4294967296;\n"
	"    ranked.push([members[i][2] / -Math.log(share), members[i][0]]);\n"
	"  }\n"
	"  ranked.sort(function (a, b) { return b[0] - a[0]; });\n"
	"  for (i = 0; i < ranked.length && i < 3; i++)\n"
	"    answer += 'PROXY ' + ranked[i][1] + '; ';\n"
	"  return answer + 'DIRECT';\n"
	"}\n";

/* A member that is down stays in it: the browser keeps the file for longer. */
bool pac_put_page(struct str path, struct buf *out, const char **type)
{
	struct member_list list;

	if (!str_equal(path, STR("/proxy.pac")) &&
	    !str_equal(path, STR("/wpad.dat")))
		return false;
	members_copy(&list);
	buf_add(out, STR("var members = [];\n"));
	for (size_t i = 0; i < list.count; i++) {
		const struct member *member = &list.members[i];
		char name[ADDR_STRLEN];

		if (member->proxy.sa.sa_family)
			buf_printf(out, "members.push(['%s', %u, %u]);\n",
				   addr_format(&member->proxy, name),
				   member->hash, member->weight);
	}
	buf_add(out, str_from(script));
	*type = "application/x-ns-proxy-autoconfig";
	return true;
}
