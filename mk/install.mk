# Installing the C library, and the same tree as an archive.

PREFIX ?= /usr/local
LIBDIR ?= lib
DIST := zmodem-$(VERSION)-$(shell uname -sm | tr 'A-Z ' 'a-z-')
DIST_DIR ?= dist

.PHONY: install dist

install: $(LIBRARY) $(SHARED_LIBRARY)
	DESTDIR="$(DESTDIR)" PREFIX="$(PREFIX)" LIBDIR="$(LIBDIR)" STATIC_LIBS="$(STATIC_LIBS)" \
		CARGO="$(CARGO)" mk/install-tree $^

dist:
	$(MAKE) install DESTDIR= PREFIX=$(DIST_DIR)/$(DIST) LIBDIR=lib
	tar -C $(DIST_DIR) --owner=0 --group=0 -czf $(DIST_DIR)/$(DIST).tar.gz $(DIST)
	rm -r $(DIST_DIR)/$(DIST)
