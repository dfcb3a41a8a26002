// SPDX-License-Identifier: GPL-2.0-or-later
#include "cast/key.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "io/wire.h"

#define SECRET_LABEL "tpot-secret-key"
#define PUBLIC_LABEL "tpot-public-key"
#define KEY_SIZE 32
#define TEXT_MAX 256

static void put_key(struct buf *out, const char *label, const void *bytes)
{
	buf_printf(out, "%s ", label);
	wire_put_base64(out, str_make(bytes, KEY_SIZE));
	buf_add_char(out, '\n');
}

void key_put_new(struct buf *secret, struct buf *public)
{
	struct public_key public_key;
	struct secret_key secret_key;
	unsigned char seed[KEY_SIZE];

	randombytes_buf(seed, sizeof(seed));
	crypto_sign_seed_keypair(public_key.bytes, secret_key.bytes, seed);
	put_key(secret, SECRET_LABEL, seed);
	put_key(public, PUBLIC_LABEL, public_key.bytes);
}

static const char *parse(unsigned char *key, struct str text, bool is_secret)
{
	DEFINE_BUF(bytes);
	struct str label;

	if (str_starts(text, STR("\xef\xbb\xbf")))
		text = str_skip(text, 3);
	label = str_cut(&text, ' ');
	text = str_cut(&text, '\n');
	text = str_trim(str_cut(&text, '\r'));
	if (is_secret && str_equal(label, STR(PUBLIC_LABEL)))
		return "that is the public half, and a master needs the secret one";
	if (!is_secret && str_equal(label, STR(SECRET_LABEL)))
		return "that is the secret half; give a receiver the .pub file";
	if (!str_equal(label,
		       is_secret ? STR(SECRET_LABEL) : STR(PUBLIC_LABEL)) ||
	    !wire_put_decoded(&bytes, text) || buf_len(&bytes) != KEY_SIZE)
		return "it is not a key that 'tpotctl keygen' made";
	memcpy(key, buf_str(&bytes).p, KEY_SIZE);
	return NULL;
}

static const char *read_key(unsigned char *key, const char *path,
			    bool is_secret)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	char text[TEXT_MAX];
	ssize_t len = fd < 0 ? -1 : read(fd, text, sizeof(text));
	const char *error = len < 0 ?
				    strerror(errno) :
				    parse(key, str_make(text, len), is_secret);

	if (fd >= 0)
		close(fd);
	return error;
}

const char *key_read_secret(struct secret_key *key, const char *path)
{
	unsigned char seed[KEY_SIZE] = {};
	const char *error = read_key(seed, path, true);
	struct public_key unused;

	crypto_sign_seed_keypair(unused.bytes, key->bytes, seed);
	return error;
}

const char *key_read_public(struct public_key *key, const char *path)
{
	return read_key(key->bytes, path, false);
}
