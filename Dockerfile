# `make image` puts the static binaries into the build context.
FROM scratch
COPY terrace terrace-operator /bin/
ENV PATH=/bin
USER 65532:65532
ENTRYPOINT ["terrace"]
