// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/base.h"

#include <unistd.h>

#include "store/blob.h"
#include "store/disk/disk.h"
#include "store/store.h"

/* Long runs are compared in steps of this size. */
#define STEP ((size_t)64)

void base_pin(struct base *base)
{
	for (size_t i = 0; i < BASE_SLICES; i++) {
		struct blob *slice = slice_find(base->id, i * SLICE_SIZE);

		if (slice)
			base->pinned[i] = blob_get(slice);
	}
}

void base_close(struct base *base)
{
	for (size_t i = 0; i < BASE_SLICES; i++) {
		disk_value_release(base->slices[i].value);
		blob_put(base->pinned[i]);
	}
	for (size_t i = 0; i < BASE_PAGES; i++)
		buf_free(&base->pages[i].bytes);
	*base = (struct base){ .id = base->id, .length = base->length };
}

static const struct disk_value *find_on_disk(struct base *base, uint64_t index)
{
	struct base_slice *slice = &base->slices[index % BASE_SLICES];
	uint64_t end = (index + 1) * SLICE_SIZE;
	struct store_wait *read;
	struct slice_key key;

	if (slice->end == end)
		return slice->value;
	disk_value_release(slice->value);
	read = store_wait_new(NULL);
	store_read(slice_key(&key, base->id, index), DISK_GET_UNSEEN, read);
	store_wait_block(read);
	*slice = (struct base_slice){ end, read->value };
	read->value = NULL;
	store_wait_end(read);
	if (slice->value)
		base->disk_bytes += slice->value->body_len;
	return slice->value;
}

static struct str page_from_disk(struct base *base, uint64_t start)
{
	struct base_page *page =
		&base->pages[start / BASE_PAGE_SIZE % BASE_PAGES];
	size_t skip = start % SLICE_SIZE, len;
	const struct disk_value *value;

	if (page->start == start && buf_len(&page->bytes))
		return buf_str(&page->bytes);
	value = find_on_disk(base, start / SLICE_SIZE);
	if (!value || value->body_len <= skip)
		return STR("");
	len = MIN(BASE_PAGE_SIZE, value->body_len - skip);
	if (value->body)
		return str_make((const char *)value->body + skip, len);
	buf_consume(&page->bytes, buf_len(&page->bytes));
	page->start = start;
	base->disk_bytes += len;
	if (pread(value->fd, buf_reserve(&page->bytes, len), len,
		  value->offset + (off_t)skip) == (ssize_t)len)
		page->bytes.end += len;
	return buf_str(&page->bytes);
}

/*
 * The page that has the byte @at, valid until the next call. It is empty if that
 * byte is gone.
 */
static struct str page_of(struct base *base, uint64_t at)
{
	uint64_t start = at - at % BASE_PAGE_SIZE;
	const struct blob *slice = NULL;
	struct str page = STR("");

	if (at >= base->length)
		return page;
	if (at / SLICE_SIZE < BASE_SLICES)
		slice = base->pinned[at / SLICE_SIZE];
	if (!slice)
		slice = slice_find(base->id, at);
	if (!slice)
		page = page_from_disk(base, start);
	else if (slice->len > at % SLICE_SIZE)
		page = str_skip(str_make(blob_data(slice), slice->len),
				start % SLICE_SIZE);
	page.len = page.len > at - start ? MIN(page.len, BASE_PAGE_SIZE) : 0;
	return page;
}

static struct str bytes_from(struct base *base, uint64_t at, size_t limit)
{
	struct str page = page_of(base, at);

	if (page.len)
		page = str_skip(page, at % BASE_PAGE_SIZE);
	page.len = MIN(page.len, limit);
	return page;
}

bool base_read(struct base *base, uint64_t at, size_t len, struct buf *out)
{
	while (len) {
		struct str bytes = bytes_from(base, at, len);

		if (!bytes.len)
			return false;
		buf_add(out, bytes);
		at += bytes.len;
		len -= bytes.len;
	}
	return true;
}

size_t base_match_after(struct base *base, uint64_t at, struct str text)
{
	size_t len = 0;

	while (len < text.len) {
		struct str bytes = bytes_from(base, at + len, text.len - len);
		const char *other = text.p + len;
		size_t same = 0;

		while (same + STEP <= bytes.len &&
		       !memcmp(bytes.p + same, other + same, STEP))
			same += STEP;
		while (same < bytes.len && bytes.p[same] == other[same])
			same++;
		len += same;
		if (!same || same < bytes.len)
			break;
	}
	return len;
}

size_t base_match_before(struct base *base, uint64_t at, struct str text)
{
	size_t len = 0, limit = MIN(text.len, at);

	while (len < limit) {
		struct str page = page_of(base, at - len - 1);
		size_t left = (at - len - 1) % BASE_PAGE_SIZE + 1;

		if (!page.len)
			break;
		for (; left && len < limit; left--, len++)
			if (page.p[left - 1] != text.p[text.len - len - 1])
				return len;
	}
	return len;
}
