package dev.terrace.client;

import java.time.Instant;

/**
 * An asynchronous write that failed, or a write-behind write that was given up.
 *
 * @param id {@link WriteResult#writeId}, or in write-behind {@link Write#version}
 * @param inDoubt whether it may have been applied all the same
 */
public record FailedWrite(
        long id,
        String cache,
        byte[] key,
        boolean isRemove,
        boolean isWriteBehind,
        boolean inDoubt,
        String reason,
        Instant time) {
    static FailedWrite of(dev.terrace.v1.FailedWrite write) {
        return new FailedWrite(
                write.getId(),
                write.getCache(),
                write.getKey().toByteArray(),
                write.getIsRemove(),
                write.getIsWriteBehind(),
                write.getInDoubt(),
                write.getReason(),
                Instant.ofEpochSecond(write.getTime().getSeconds(), write.getTime().getNanos()));
    }
}
