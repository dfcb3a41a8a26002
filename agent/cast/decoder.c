// SPDX-License-Identifier: GPL-2.0-or-later
#include "cast/decoder.h"

#include "cast/packet.h"

void decoder_init(struct decoder *decoder, const struct public_key *key,
		  struct budget *budget, size_t length_max)
{
	*decoder = (struct decoder){ .key = *key,
				     .budget = budget,
				     .length_max = length_max,
				     .latest = UINT64_MAX };
	list_init(&decoder->transfers);
}

static struct transfer *transfer_of(const struct list *link)
{
	return container_of(link, struct transfer, link);
}

struct transfer *decoder_find(const struct decoder *decoder, uint64_t serial)
{
	const struct list *head = &decoder->transfers;

	for (struct list *link = head->prev; link != head; link = link->prev)
		if (transfer_of(link)->shape.serial == serial)
			return transfer_of(link);
	return NULL;
}

void decoder_claim(struct decoder *decoder, struct transfer *transfer)
{
	list_del(&transfer->link);
	decoder->count--;
}

static void drop_oldest(struct decoder *decoder)
{
	struct transfer *transfer = transfer_of(decoder->transfers.next);

	decoder->abandoned += !!transfer->lacking;
	decoder_claim(decoder, transfer);
	transfer_free(transfer);
}

void decoder_expire(struct decoder *decoder, int64_t time)
{
	while (decoder->count &&
	       transfer_of(decoder->transfers.next)->touched_at <= time)
		drop_oldest(decoder);
}

static bool has_seen(const struct decoder *decoder, uint64_t serial)
{
	uint64_t count = decoder->serial_count;

	for (uint64_t back = 1; back <= MIN(count, DECODER_SERIALS); back++)
		if (decoder->serials[(count - back) % DECODER_SERIALS] ==
		    serial)
			return true;
	return false;
}

/* The serial that it has to forget goes under the floor. */
static void remember(struct decoder *decoder, uint64_t serial)
{
	uint64_t *slot =
		&decoder->serials[decoder->serial_count++ % DECODER_SERIALS];

	decoder->floor = MAX(decoder->floor, *slot);
	*slot = serial;
}

static bool is_genuine(struct decoder *decoder, struct str bytes)
{
	struct tree_hash root = packet_root(bytes);

	for (size_t i = 0; i < MIN(decoder->root_count, DECODER_ROOTS); i++)
		if (!memcmp(&root, &decoder->roots[i], sizeof(root)))
			return true;
	if (!packet_is_signed(bytes, &root, &decoder->key))
		return false;
	decoder->roots[decoder->root_count++ % DECODER_ROOTS] = root;
	return true;
}

static struct transfer *begin(struct decoder *decoder,
			      const struct shape *shape, int64_t now)
{
	struct transfer *transfer;

	remember(decoder, shape->serial);
	if (shape->length > decoder->length_max)
		return NULL;
	if (decoder->count == DECODER_TRANSFERS_MAX)
		drop_oldest(decoder);
	while (!(transfer = transfer_new(shape, decoder->budget)) &&
	       decoder->count)
		drop_oldest(decoder);
	if (transfer) {
		transfer->begun_at = now;
		decoder->count++;
	}
	return transfer;
}

/* What can be refused without the cost of a signature. */
static enum verdict screen(const struct decoder *decoder,
			   const struct transfer *transfer,
			   const struct packet *packet)
{
	uint64_t serial = packet->shape.serial;

	if (transfer && !shape_equal(&transfer->shape, &packet->shape))
		return VERDICT_MALFORMED;
	if (transfer)
		return transfer_needs(transfer, packet) ? VERDICT_TAKEN :
							  VERDICT_SPARE;
	if (has_seen(decoder, serial))
		return VERDICT_SPARE;
	if (serial <= decoder->floor || serial < decoder->earliest ||
	    serial > decoder->latest)
		return VERDICT_UNTIMELY;
	return VERDICT_TAKEN;
}

enum verdict decoder_take(struct decoder *decoder, struct str bytes,
			  int64_t now, struct transfer **complete)
{
	struct transfer *transfer;
	struct packet packet;
	enum verdict verdict;

	if (!packet_parse(&packet, bytes))
		return VERDICT_MALFORMED;
	transfer = decoder_find(decoder, packet.shape.serial);
	verdict = screen(decoder, transfer, &packet);
	if (verdict != VERDICT_TAKEN)
		return verdict;
	if (!is_genuine(decoder, bytes))
		return VERDICT_FORGED;
	if (!transfer)
		transfer = begin(decoder, &packet.shape, now);
	if (!transfer)
		return VERDICT_NO_ROOM;
	transfer_add(transfer, &packet);
	transfer->touched_at = now;
	list_move_tail(&transfer->link, &decoder->transfers);
	if (transfer->lacking)
		return VERDICT_TAKEN;
	*complete = transfer;
	return VERDICT_COMPLETE;
}
