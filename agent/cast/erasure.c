// SPDX-License-Identifier: GPL-2.0-or-later
#include <isa-l/erasure_code.h>

#include "base/alloc.h"
#include "cast/packet.h"

/* ISA-L expands each coefficient to so many bytes. */
#define TABLE_SIZE 32

/* Of a Cauchy matrix, whose every square part can be inverted. */
static uint8_t coefficient(uint8_t parity_index, uint8_t data_index)
{
	return gf_inv(parity_index ^ data_index);
}

static void point_at(unsigned char **pointers, unsigned char *shards,
		     size_t size, size_t count)
{
	for (size_t i = 0; i < count; i++)
		pointers[i] = shards + i * size;
}

static void multiply(uint8_t *matrix, size_t size, unsigned char **in,
		     size_t columns, unsigned char **out, size_t rows)
{
	unsigned char *tables = must_alloc(TABLE_SIZE * columns * rows);

	ec_init_tables((int)columns, (int)rows, matrix, tables);
	ec_encode_data((int)size, (int)columns, (int)rows, tables, in, out);
	free(tables);
}

void erasure_encode(unsigned char *shards, size_t size, size_t count,
		    size_t parity)
{
	unsigned char *all[BLOCK_SHARDS + BLOCK_PARITY_MAX];
	uint8_t matrix[BLOCK_SHARDS * BLOCK_PARITY_MAX];

	if (!parity)
		return;
	for (size_t row = 0; row < parity; row++)
		for (size_t i = 0; i < count; i++)
			matrix[row * count + i] =
				coefficient(BLOCK_SHARDS + row, i);
	point_at(all, shards, size, count + parity);
	multiply(matrix, size, all, count, all + count, parity);
}

/*
 * Taking the known data out of the parity leaves one equation for each lost
 * shard, so only a matrix of that size has to be inverted.
 */
void erasure_decode(unsigned char *shards, size_t size, size_t count,
		    const uint8_t *indexes)
{
	unsigned char *all[BLOCK_SHARDS], *sums[BLOCK_SHARDS], *scratch;
	uint8_t matrix[BLOCK_SHARDS * BLOCK_SHARDS], lost[BLOCK_SHARDS];
	uint8_t inverse[BLOCK_SHARDS * BLOCK_SHARDS];
	size_t losses = 0;

	for (size_t i = 0; i < count; i++)
		if (indexes[i] != i)
			lost[losses++] = i;
	if (!losses)
		return;
	for (size_t row = 0; row < losses; row++)
		for (size_t i = 0; i < count; i++)
			matrix[row * count + i] =
				indexes[i] == i ?
					coefficient(indexes[lost[row]], i) :
					i == lost[row];
	scratch = must_alloc(losses * size);
	point_at(all, shards, size, count);
	point_at(sums, scratch, size, losses);
	multiply(matrix, size, all, count, sums, losses);

	for (size_t row = 0; row < losses; row++) {
		all[row] = shards + lost[row] * size;
		for (size_t i = 0; i < losses; i++)
			matrix[row * losses + i] =
				coefficient(indexes[lost[row]], lost[i]);
	}
	gf_invert_matrix(matrix, inverse, (int)losses);
	multiply(inverse, size, sums, losses, all, losses);
	free(scratch);
}
