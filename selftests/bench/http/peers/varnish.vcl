# SPDX-License-Identifier: GPL-2.0-or-later
vcl 4.1;

backend origin {
	.host = "127.0.0.1";
	.port = "@ORIGIN@";
}

# Keep what has no lifetime, and validate it, instead of passing it.
sub vcl_backend_response {
	if (beresp.ttl <= 0s) {
		set beresp.ttl = 1ms;
		set beresp.grace = 0s;
		set beresp.keep = 1h;
		return (deliver);
	}
}
