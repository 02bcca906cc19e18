# The app of the kind tests.
FROM scratch
COPY terrace-writer /bin/
ENV PATH=/bin
USER 1000:1000
