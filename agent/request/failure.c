// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/failure.h"

#include "io/tls.h"

#define FAILURE_INFO(id, status, counter, detail, cause) \
	[FAIL_##id] = { status, STAT_error_##counter, detail, cause },

const struct failure_info failures[FAIL_COUNT] = {
	[FAIL_NONE] = { .detail = "" }, FAILURES(FAILURE_INFO)
};

void failure_put_cause(struct buf *out, struct failure failure)
{
	char text[128];

	buf_add(out, str_from(failures[failure.kind].cause));
	if (failure.kind == FAIL_CERTIFICATE)
		buf_printf(out, ": %s", tls_verdict_text(failure.error));
	else if (failure.error)
		buf_printf(out, ": %s",
			   strerror_r(failure.error, text, sizeof(text)));
}
