// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/field.h"

#include "http/fields.h"

static bool read_member(struct delta_field *field, struct str value)
{
	struct str name = str_cut(&value, '=');

	if (str_equal(name, STR("base")))
		return str_to_number(value, &field->base);
	if (str_equal(name, STR("status")))
		return str_to_number(value, &field->status);
	if (str_equal(name, STR("start")))
		return str_to_number(value, &field->range.start);
	if (str_equal(name, STR("end")))
		return str_to_number(value, &field->range.end);
	if (str_equal(name, STR("signature")))
		field->signature = value;
	field->wants_signature |= str_equal(name, STR("sign"));
	return true;
}

bool delta_field_parse(struct delta_field *field, const struct http_head *head)
{
	struct str text = http_only(head, FIELD_TPOT_DELTA);
	bool is_sound = text.len;

	*field = (struct delta_field){ .range.end = LENGTH_UNKNOWN };
	while (text.len && is_sound)
		is_sound = read_member(field, str_trim(str_cut(&text, ',')));
	return is_sound && field->range.start < field->range.end;
}

void delta_field_put_request(struct buf *out, const struct delta_field *field)
{
	buf_add(out, STR("Connection: Tpot-Delta\r\nTpot-Delta: "));
	if (field->signature.len) {
		buf_add(out, STR("signature="));
		buf_add(out, field->signature);
	} else {
		buf_add(out, STR("base="));
		buf_add_number(out, field->base);
	}
	buf_add(out, STR("\r\n"));
}

void delta_field_put_response(struct buf *out, const struct delta_field *field)
{
	buf_add(out, STR("Cache-Control: no-store\r\nTpot-Delta: status="));
	buf_add_number(out, field->status);
	if (field->range.start) {
		buf_add(out, STR(", start="));
		buf_add_number(out, field->range.start);
	}
	if (field->range.end != LENGTH_UNKNOWN) {
		buf_add(out, STR(", end="));
		buf_add_number(out, field->range.end);
	}
	if (field->wants_signature)
		buf_add(out, STR(", sign"));
	buf_add(out, STR("\r\n"));
}

void delta_put_real_head(struct buf *out, const struct http_head *head,
			 const struct delta_field *field)
{
	uint64_t skip = FIELD(TPOT_DELTA) | FIELD(TRANSFER_ENCODING) |
			FIELD(CONTENT_LENGTH) | FIELD(CACHE_CONTROL);

	http_put_status(out, field->status, http_reason(field->status));
	for (unsigned int i = 0; i < head->count; i++) {
		if (!(BIT(head->fields[i].id) & skip))
			http_put_field(out, http_name(head, i),
				       http_value(head, i));
		if (head->fields[i].id == FIELD_CACHE_CONTROL)
			skip &= ~FIELD(CACHE_CONTROL);
	}
	if (field->range.end == LENGTH_UNKNOWN)
		buf_add(out, STR("Transfer-Encoding: chunked\r\n"));
	else
		http_put_number(out, STR("Content-Length"),
				field->range.end - field->range.start);
	buf_add(out, STR("\r\n"));
}
