// SPDX-License-Identifier: GPL-2.0-or-later
/* What is amiss in a config that parses: exposed secrets, and what can't work. */

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "config/cgroup.h"
#include "config/config.h"
#include "config/files.h"
#include "config/keys.h"
#include "config/reader.h"

/* Whoever gave that for the secret half is told so when it is read. */
static bool is_public_key(const char *path)
{
	static const char label[] = "tpot-public-key";
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	char start[sizeof(label)] = "";
	bool is_read = fd >= 0 && read(fd, start, strlen(label)) > 0;

	if (fd >= 0)
		close(fd);
	return is_read && !strcmp(start, label);
}

/* Its group may have it, which is how a service is given a file of root's. */
static bool check_secret(struct config_reader *reader,
			 const struct config_section *section, const char *key,
			 const char *path)
{
	struct stat info;

	if (!path || stat(path, &info) || !S_ISREG(info.st_mode) ||
	    !(info.st_mode & 0006))
		return true;
	reader->line = section->line;
	return config_fail(
		reader,
		"%s is open to every user of this host; run 'chmod o= %.300s', and for the packaged service 'chgrp tpot' on it too",
		key, path);
}

static bool check_key(struct config_reader *reader,
		      const struct config_section *section,
		      const struct config_tls *tls)
{
	return check_secret(reader, section,
			    tls->key ? "certificate-key" : "certificate",
			    tls->key ?: tls->certificate);
}

static bool check_tls_secrets(const struct config *config,
			      struct config_reader *reader)
{
	for (size_t i = 0; i < config->site_count; i++)
		if (!check_key(reader, &config->sites[i].section,
			       &config->sites[i].tls))
			return false;
	return check_key(reader, &config->proxy.section, &config->proxy.tls) &&
	       check_secret(reader, &config->agent.section, "identity",
			    config->agent.identity);
}

bool config_review(const struct config *config, struct config_reader *reader)
{
	const struct config_broadcast *feed = &config->broadcast;
	const struct config_cluster *cluster = &config->cluster;
	uint64_t memory = cgroup_memory();
	bool is_master = feed->section.present && feed->role == CONFIG_MASTER;

	if (!check_tls_secrets(config, reader))
		return false;
	if (!check_secret(reader, &config->agent.section, "parent-login",
			  config->agent.parent_login))
		return false;
	if (cluster->section.present &&
	    !check_secret(reader, &cluster->section, "secret-file",
			  cluster->secret_file))
		return false;
	if (is_master && !is_public_key(feed->key_file) &&
	    !check_secret(reader, &feed->section, "key-file", feed->key_file))
		return false;

	if (config->cache.memory >= memory)
		log_line(
			"%s: this process may use only %" PRIu64
			" MiB, and will be killed once its cache fills that; lower [cache] memory, or leave it out",
			config_place(reader, config->cache.section.line).text,
			(uint64_t)(memory / MIB));
	if (is_master && feed->master.sa.sa_family && !feed->receivers.count)
		log_line(
			"%s: [broadcast] drops every report; add 'receivers', with the addresses of those that may report",
			config_place(reader, feed->section.line).text);
	if (config->share.listen.sa.sa_family && !config->share.peers.count)
		log_line(
			"%s: [share] shares no site; add 'peers', with the addresses of the sites and of the other agents",
			config_place(reader, config->share.section.line).text);
	return true;
}

static void warn_if_absent(const char *key, const char *folder)
{
	if (folder && *folder && access(folder, F_OK) && errno != EACCES)
		log_line("%s: %s: %s; tpotd won't start without it", key,
			 folder, strerror(errno));
}

void config_warn_of_folders(const struct config *config)
{
	DEFINE_BUF(folder);

	if (config->agent.access_log)
		config_put_folder(&folder, config->agent.access_log, false);
	buf_add_char(&folder, '\0');
	warn_if_absent("access-log", buf_str(&folder).p);
	for (size_t i = 0; i < config->site_count; i++)
		warn_if_absent("watch", config->sites[i].watch);
}
