// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl fleet show FILE|DIR */

#include <sys/stat.h>

#include "fleet.h"
#include "tls/signer.h"

/* In the syntax of RFC 2253, which escapes what is not ASCII. */
static json_t *subject_of(const X509 *certificate)
{
	BIO *out = must(BIO_new(BIO_s_mem()));
	json_t *subject;
	char *text;
	long len;

	X509_NAME_print_ex(out, X509_get_subject_name(certificate), 0,
			   XN_FLAG_RFC2253);
	len = BIO_get_mem_data(out, &text);
	subject = json_stringn(len ? text : "", len);
	BIO_free(out);
	return subject;
}

static void set_names(json_t *into, const char *key, const struct names *names)
{
	json_t *list = must(json_array());

	for (size_t i = 0; i < names->count; i++)
		json_array_append_new(list, json_string(names->items[i]));
	json_object_set_new(into, key, list);
}

static json_t *describe_identity(const struct identity *identity)
{
	const struct grants *grants = &identity->grants;
	json_t *all = must(
		json_pack("{ss ss so sI sI}", "name", grants->name, "role",
			  role_name(grants->role), "fleet",
			  subject_of(identity->authority), "ends",
			  (json_int_t)certificate_end(identity->certificate),
			  "fleet_ends",
			  (json_int_t)certificate_end(identity->authority)));

	if (identity->signer)
		json_object_set_new(all, "signer_ends",
				    json_integer(signer_end(identity->signer)));
	set_names(all, "decrypt", &grants->decrypt);
	set_names(all, "parent", &grants->parent);
	set_names(all, "publish", &grants->publish);
	return all;
}

static void print_end(const char *label, const json_t *end)
{
	char text[TEXT_END_LEN];

	if (end)
		printf("  %s %s\n", label,
		       text_end(json_integer_value(end), text));
}

static void print_identity(const struct grants *grants, const json_t *all)
{
	static const char *const lists[] = { "decrypt", "parent", "publish" };

	printf("%s: %s\n", role_name(grants->role), grants->name);
	print_field("fleet", json_object_get(all, "fleet"));
	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		if (json_array_size(json_object_get(all, lists[i])))
			print_field(lists[i], json_object_get(all, lists[i]));
	print_end("identity:", json_object_get(all, "ends"));
	print_end("signer:", json_object_get(all, "signer_ends"));
	print_end("fleet's authority:", json_object_get(all, "fleet_ends"));
}

static int fail_to_read(const char *path, const struct buf *why)
{
	return text_fail(EXIT_FAILURE, "can't read %s: %.*s", path,
			 (int)buf_len(why), buf_str(why).p);
}

int fleet_show_identity(const struct ctl *ctl, const char *path)
{
	struct identity *identity;
	DEFINE_BUF(why);
	json_t *all;

	identity = identity_load(path, &why);
	if (!identity)
		return fail_to_read(path, &why);
	all = describe_identity(identity);
	if (ctl->json)
		print_json(json_incref(all));
	else
		print_identity(&identity->grants, all);
	json_decref(all);
	identity_free(identity);
	return EXIT_SUCCESS;
}

static int show_authority(const struct ctl *ctl, json_t *all,
			  const char *folder, const char *name, const char *use)
{
	DEFINE_BUF(path);
	DEFINE_BUF(why);
	DEFINE_PEM(pem);

	if (!pem_read(&pem, fleet_path(&path, folder, name, "pem"), &why))
		return fail_to_read(buf_str(&path).p, &why);
	if (!ctl->json)
		text_print(stdout, "%s: %s\n", buf_str(&path).p, use);
	for (size_t i = 0; i < pem.certificate_count; i++) {
		json_t *row = must(json_pack(
			"{ss+ so sI}", "file", name, ".pem", "subject",
			subject_of(pem.certificates[i]), "ends",
			(json_int_t)certificate_end(pem.certificates[i])));

		json_array_append_new(all, row);
		if (ctl->json)
			continue;
		print_field("subject", json_object_get(row, "subject"));
		print_end("certificate:", json_object_get(row, "ends"));
	}
	return EXIT_SUCCESS;
}

int fleet_show_folder(const struct ctl *ctl, const char *folder)
{
	json_t *all = must(json_array());
	int status = show_authority(ctl, all, folder, CLIENTS_AUTHORITY,
				    "the authority for clients to trust") ||
		     show_authority(ctl, all, folder, MEMBERS_AUTHORITY,
				    "the authority that only agents trust");

	if (ctl->json && !status)
		print_json(json_incref(all));
	json_decref(all);
	return status;
}

int cmd_fleet_show(const struct ctl *ctl)
{
	struct stat status;

	if (ctl->argc != 1)
		return text_fail(EXIT_USAGE,
				 "usage: tpotctl fleet show FILE|DIR");
	if (!stat(ctl->argv[0], &status) && S_ISDIR(status.st_mode))
		return fleet_show_folder(ctl, ctl->argv[0]);
	return fleet_show_identity(ctl, ctl->argv[0]);
}
