# Installing the C library, and the same tree as an archive.

PREFIX ?= /usr/local
INSTALLED = $(DESTDIR)$(PREFIX)
FILL_IN := sed -e 's/@VERSION@/$(VERSION)/' -e 's/@STATIC_LIBS@/$(STATIC_LIBS)/'
DIST := zmodem-$(VERSION)-$(shell uname -sm | tr 'A-Z ' 'a-z-')
DIST_DIR ?= dist
STRIP ?= strip

.PHONY: install dist

install: $(LIBRARY) $(SHARED_LIBRARY)
	install -d "$(INSTALLED)/include/zmodem" "$(INSTALLED)/share/zmodem" \
		"$(INSTALLED)/lib/pkgconfig" "$(INSTALLED)/lib/cmake/zmodem"
	install -m 644 include/zmodem/* "$(INSTALLED)/include/zmodem"
	install -m 644 zmodem-ffi/zm/* LICENSE-* "$(INSTALLED)/share/zmodem"
	install -m 644 $(LIBRARY) "$(INSTALLED)/lib"
	install -m 755 $(SHARED_LIBRARY) "$(INSTALLED)/lib/libzmodem.so.1.$(VERSION)"
	$(STRIP) "$(INSTALLED)/lib/libzmodem.so.1.$(VERSION)"
	ln -sf libzmodem.so.1.$(VERSION) "$(INSTALLED)/lib/libzmodem.so.1"
	ln -sf libzmodem.so.1 "$(INSTALLED)/lib/libzmodem.so"
	for file in pkgconfig/zmodem.pc cmake/zmodem/zmodem-config.cmake \
			cmake/zmodem/zmodem-config-version.cmake; do \
		$(FILL_IN) zmodem-ffi/packaging/$${file##*/}.in >"$(INSTALLED)/lib/$$file" && \
		chmod 644 "$(INSTALLED)/lib/$$file" || exit; \
	done

dist:
	$(MAKE) install DESTDIR= PREFIX=$(DIST_DIR)/$(DIST)
	tar -C $(DIST_DIR) --owner=0 --group=0 -czf $(DIST_DIR)/$(DIST).tar.gz $(DIST)
	rm -r $(DIST_DIR)/$(DIST)
