# What a release needs beyond Automake's rules: manual links, the ChangeLog, and the ABI baseline.

EXTRA_DIST += abi build-aux/check-abi build-aux/man-names.awk
PHONY_TARGETS += check-abi renew-abi extra-programs

# Renew the baseline at each release, so that what the release added is kept too.
check-abi: $(lib_LTLIBRARIES)
	@CC='$(CC)' $(srcdir)/build-aux/check-abi $(srcdir)

renew-abi: $(lib_LTLIBRARIES)
	@CC='$(CC)' $(srcdir)/build-aux/check-abi --renew $(srcdir)

# The benchmarks and other programs that `make` leaves out.
extra-programs: $(EXTRA_PROGRAMS)

# Sets $page and $link in turn for each further name of each page, and $dir to their folder.
# Automake applies --program-prefix and its kin to the names of pages, so the links follow.
FOR_EACH_MAN_LINK = \
	(cd $(srcdir) && $(AWK) -f build-aux/man-names.awk $(dist_man_MANS) </dev/null) | \
	while read -r page link; do \
	  test "$$page" != "$$link" || continue; \
	  section=$${page\#\#*.}; \
	  dir="$(DESTDIR)$(mandir)/man$$section"; \
	  page=`echo "$${page%.*}" | sed '$(transform)'`.$$section; \
	  link=`echo "$${link%.*}" | sed '$(transform)'`.$$section;

install-data-hook:
	@$(FOR_EACH_MAN_LINK) \
	  rm -f "$$dir/$$link" && (cd "$$dir" && $(LN_S) "$$page" "$$link") || exit; \
	done

# The loader finds a library in /usr/local/lib only through its cache, which libtool leaves stale.
REFRESH_LOADER_CACHE = \
	if test -z '$(DESTDIR)' && test -w /etc/ld.so.cache; then PATH="$$PATH:/sbin" ldconfig || :; fi

install-exec-hook:
	@$(REFRESH_LOADER_CACHE)

uninstall-hook:
	@$(FOR_EACH_MAN_LINK) rm -f "$$dir/$$link" || exit; done
	@rmdir '$(DESTDIR)$(pkgincludedir)' 2>/dev/null || :
	@$(REFRESH_LOADER_CACHE)

# Whole folders are distributed, and a build in the source tree leaves its products in them.
dist-hook:
	cd '$(distdir)' && chmod -R u+w . && rm -f $(EXTRA_PROGRAMS) $(check_PROGRAMS) && \
	  find . \( -name .deps -o -name .libs -o -name .dirstamp -o -name __pycache__ \
	    -o -name '*.o' -o -name '*.lo' -o -name '*~' \) -prune -exec rm -rf {} +
	if test -e '$(srcdir)/.git'; then \
	  git -C '$(srcdir)' log --no-merges --date=short \
	    --format='%ad  %aN  <%aE>%n%n%w(0,8,8)%B' >'$(distdir)/ChangeLog'; \
	fi
