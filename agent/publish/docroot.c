// SPDX-License-Identifier: GPL-2.0-or-later
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>
#define ZLIB_CONST
#include <zlib.h>

#include "base/alloc.h"
#include "publish/changes.h"
#include "request/settings.h"

#define CHUNK (32 * KIB)
#define GZIP_ONLY 16

struct docroot_file {
	int fd;
	uint64_t left;
	bool is_inflated; /* the backend compressed it as it sent it */
	bool has_ended; /* the gzip stream has */
	bool differs;
	z_stream zlib;
};

struct find {
	const char *root;
	char name[PATH_MAX];
	uint64_t size;
	bool is_inflated;
};

/* The last is the file itself. */
static const struct sibling {
	const char *coding;
	const char *ending;
} siblings[] = {
	{ "gzip", ".gz" },
	{ "br", ".br" },
	{ "zstd", ".zst" },
	{ NULL, "" },
};

static bool fits(struct find *find, const struct served *served,
		 const struct sibling *sibling)
{
	struct stat file;

	if (sibling->coding && served->status != 304 &&
	    !str_same(served->coding, str_from(sibling->coding)))
		return false;
	if (stat(find->name, &file) || !S_ISREG(file.st_mode) ||
	    (served->modified && served->modified != file.st_mtime))
		return false;
	find->size = file.st_size;
	find->is_inflated = false;
	if (served->length == find->size)
		return served->modified || served->etag.len;
	if (!served->modified)
		return false;
	if (sibling->coding || !served->coding.len)
		return served->length == LENGTH_UNKNOWN;
	find->is_inflated = true;
	return str_same(served->coding, STR("gzip"));
}

static bool find_as(struct find *find, const struct served *served,
		    struct str path, const char *suffix)
{
	for (size_t i = 0; i < ARRAY_SIZE(siblings); i++) {
		size_t len = snprintf(find->name, sizeof(find->name),
				      "%s%.*s%s%s", find->root, (int)path.len,
				      path.p, suffix, siblings[i].ending);

		if (len < sizeof(find->name) &&
		    fits(find, served, &siblings[i]))
			return true;
	}
	return false;
}

/* Undoes http_put_file_path(). False if it might lead out of the folder. */
static bool put_file_name(struct buf *out, struct str path)
{
	struct str rest = str_cut(&path, '?');

	while (rest.len) {
		bool is_mark = str_starts(rest, STR("%3F"));

		if (!rest.p[0] || str_starts(rest, STR("/../")))
			return false;
		buf_add(out, is_mark ? STR("?") : str_make(rest.p, 1));
		rest = str_skip(rest, is_mark ? strlen("%3F") : 1);
	}
	return buf_len(out);
}

static bool find_file(struct find *find, const struct served *served)
{
	DEFINE_BUF(name);
	struct str path;

	find->root = site_now(served->site)->watch;
	if (!find->root || (served->status != 200 && served->status != 304) ||
	    !put_file_name(&name, served->path))
		return false;
	path = buf_str(&name);
	if (path.p[path.len - 1] == '/')
		return find_as(find, served, path, "index.html") ||
		       find_as(find, served, path, "index.htm");
	return find_as(find, served, path, "") ||
	       find_as(find, served, path, ".html");
}

bool docroot_has(const struct served *served)
{
	struct find find;

	if (!find_file(&find, served))
		return false;
	/* No probe will tell if a page with no length has others included. */
	return served->sharing != SHARING_PUBLIC || served->status == 304 ||
	       served->length == find.size ||
	       (find.is_inflated &&
		!strcasestr(strrchr(find.name, '/'), "htm"));
}

struct docroot_file *docroot_open(const struct served *served)
{
	struct docroot_file *file;
	struct find find;

	if (!find_file(&find, served))
		return NULL;
	file = must_zalloc(sizeof(*file));
	/* By now the name may be that of a pipe. */
	file->fd = open(find.name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	file->left = find.size;
	file->is_inflated = find.is_inflated;
	if (file->fd >= 0 &&
	    (!file->is_inflated ||
	     inflateInit2(&file->zlib, MAX_WBITS + GZIP_ONLY) == Z_OK))
		return file;
	docroot_close(file);
	return NULL;
}

static bool comes_next(struct docroot_file *file, struct str data)
{
	char bytes[CHUNK];

	if (data.len > file->left)
		return false;
	file->left -= data.len;
	while (data.len) {
		ssize_t len = read(file->fd, bytes, MIN(data.len, CHUNK));

		if (len <= 0 || memcmp(bytes, data.p, len) != 0)
			return false;
		data = str_skip(data, len);
	}
	return true;
}

static bool inflates_to_next(struct docroot_file *file, struct str data)
{
	z_stream *zlib = &file->zlib;
	unsigned char bytes[CHUNK];
	int result = Z_OK;

	zlib->next_in = (const unsigned char *)data.p;
	zlib->avail_in = data.len;
	while (!file->has_ended && result == Z_OK) {
		zlib->next_out = bytes;
		zlib->avail_out = CHUNK;
		result = inflate(zlib, Z_NO_FLUSH);
		file->has_ended = result == Z_STREAM_END;
		if (!comes_next(file, str_make(bytes, CHUNK - zlib->avail_out)))
			return false;
	}
	return !zlib->avail_in && (file->has_ended || result == Z_BUF_ERROR);
}

bool docroot_compare(struct docroot_file *file, struct str data)
{
	file->differs = file->differs ||
			!(file->is_inflated ? inflates_to_next(file, data) :
					      comes_next(file, data));
	return !file->differs;
}

bool docroot_has_matched(const struct docroot_file *file)
{
	return !file->differs && !file->left &&
	       file->has_ended == file->is_inflated;
}

void docroot_close(struct docroot_file *file)
{
	if (!file)
		return;
	if (file->is_inflated)
		inflateEnd(&file->zlib);
	if (file->fd >= 0)
		close(file->fd);
	free(file);
}
