// SPDX-License-Identifier: GPL-2.0-or-later
/* The start and the end of a body that is being stored. */
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/fetch/internal.h"
#include "cache/fill.h"
#include "cache/object.h"
#include "cache/stamped.h"
#include "cache/upstream_request.h"
#include "cache/writer.h"
#include "http/range.h"
#include "request/request.h"
#include "request/verifier.h"
#include "store/store.h"
#include "upstream/upstream.h"

void fetch_begin_body(struct fetch *fetch)
{
	const struct draft *draft = &fetch->admission.draft;
	struct http_range range = fetch->admission.range;
	unsigned int status = fetch->upstream->head.status;
	struct store_writer *writer = &fetch->writer;

	*writer = (struct store_writer){
		.lock = &fetch->lock,
		.upstream = fetch->upstream,
		.id = draft->facts.id,
		.labels = { fetch->request->key, draft->parts[PART_TAGS] },
		.offset = range.start,
		.start = range.start,
		.end = range.end,
		.length = draft->facts.length,
		.is_kept = true,
		.is_resumable = draft->facts.flags & OBJECT_RESUMABLE,
		.keeps_fragments = upstream_request_keeps_range(fetch->request),
		.is_proven = fetch->writer.is_proven,
		.is_eager = fetch->is_background,
		.will_end = fetch->report,
	};
	if (fetch->upstream->spool.is_last) {
		/* It has come and been hashed, so it is kept even if nobody reads. */
		fetch->admission.draft.facts.flags &= ~OBJECT_UNHASHED;
		writer->is_eager = true;
	} else if (fetch->admission.stamp.epoch && !range.start &&
		   range.end == draft->facts.length) {
		writer->digester = verifier_new_digester(
			fetch->request, range.end, &fetch->task);
	}
	writer_open(writer, &fetch->task);
	fill_begin(writer->fill, range.end, status,
		   !writer->is_resumable ||
			   (status == 200 &&
			    http_has(&fetch->request->head, FIELD_RANGE)));
	lock_set_fill(&fetch->lock, writer->fill);
	if (fetch->leader)
		fill_attach(writer->fill, fetch->leader->reader);
}

/* The stamp has the digest by now. */
static void note_digest(struct fetch *fetch)
{
	struct admission *admission = &fetch->admission;
	struct cache_lock *lock = &fetch->lock;
	bool is_stored;

	admission->draft.facts.flags &= ~OBJECT_UNHASHED;
	if (!fetch->record)
		return;
	stamped_compare(admission, fetch->upstream, fetch->previous);
	/* A large body's own slices push its record out of memory. */
	if (!memory_find(lock->key, lock->hash) && fetch->writer.is_kept &&
	    fetch->writer.is_resumable)
		blob_put(cache_commit(lock, fetch->request, &admission->draft,
				      &is_stored));
	else
		cache_restamp(lock, fetch->writer.id, &admission->stamp, true);
}

void fetch_complete(struct fetch *fetch)
{
	struct draft *draft = &fetch->admission.draft;
	const struct store_writer *writer = &fetch->writer;
	struct str body;
	bool is_small = writer_small_body(writer, &body);

	if (writer->digester)
		note_digest(fetch);
	if (fetch->upstream->verification.has_matched && fetch->record)
		cache_set_verified(fetch->lock.key, writer->id, true);
	else if (fetch->upstream->verification.has_matched)
		draft->facts.flags |= OBJECT_VERIFIED;
	if (!fetch->record && is_small) {
		draft->facts.flags ^= OBJECT_PENDING | OBJECT_INLINE;
		draft->facts.length = body.len;
		draft->parts[PART_BODY] = body;
	}
	if (!fetch->record)
		fetch_announce(fetch, true);
	if (!(draft->facts.flags & OBJECT_PENDING))
		return;
	if (!is_small && writer->length > admit_whole_limit())
		cache_drop(fetch->lock.key, writer->id, false);
	else
		cache_complete(
			&fetch->lock, writer->id, writer->length,
			writer->length > SLICE_SIZE &&
				admit_is_resumable(fetch->request,
						   &fetch->upstream->head),
			is_small ? &body : NULL);
	draft->facts.length = writer->length;
	if (writer->is_kept)
		stamped_report(&fetch->admission, fetch->upstream, 0);
}

void fetch_give_up(struct fetch *fetch)
{
	if (!fetch->record)
		fetch_report_failure(fetch, fetch->writer.failure);
	else if (!fetch->writer.is_resumable || !fetch->writer.slices_kept ||
		 (fetch->upstream && upstream_is_doubted(fetch->upstream)))
		cache_drop(fetch->lock.key, fetch->writer.id, false);
}
