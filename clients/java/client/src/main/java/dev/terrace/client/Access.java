package dev.terrace.client;

/** Whether a call that gets no answer leaves anything in doubt. One that does not can be sent again. */
enum Access {
    READ,
    WRITE
}
