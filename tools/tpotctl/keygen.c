// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl keygen FILE */

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "cast/key.h"
#include "ctl.h"

static bool save(const char *path, struct str text, mode_t mode)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
	bool is_saved = fd >= 0 &&
			write(fd, text.p, text.len) == (ssize_t)text.len &&
			!fsync(fd);

	if (!is_saved)
		text_fail(EXIT_FAILURE, "cannot write %s: %s; %s", path,
			  strerror(errno),
			  errno == EEXIST ?
				  "remove it first, or choose another name" :
				  "choose a folder that you can write in");
	if (fd >= 0 && !is_saved)
		unlink(path);
	if (fd >= 0)
		close(fd);
	return is_saved;
}

int cmd_keygen(const struct ctl *ctl)
{
	struct buf secret = {}, public = {}, name = {};
	bool is_saved;

	if (ctl->argc != 1)
		return text_fail(EXIT_USAGE, "usage: tpotctl keygen FILE");
	key_put_new(&secret, &public);
	buf_printf(&name, "%s.pub%c", ctl->argv[0], 0);
	is_saved = save(ctl->argv[0], buf_str(&secret), 0600);
	if (is_saved && !save(buf_str(&name).p, buf_str(&public), 0644)) {
		unlink(ctl->argv[0]);
		is_saved = false;
	}
	if (is_saved && ctl->json)
		puts("{}");
	else if (is_saved)
		text_print(stdout,
			   "%s is for the master, and %s for receivers\n",
			   ctl->argv[0], buf_str(&name).p);
	buf_free(&secret);
	buf_free(&public);
	buf_free(&name);
	return !is_saved;
}
