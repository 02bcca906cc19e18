package dev.terrace.jcache;

import java.nio.ByteBuffer;
import javax.cache.event.EventType;

/**
 * What happened to an entry. A value is null if there is none, or the cluster has left it out.
 *
 * @param version of the entry afterwards, or of the one that is gone
 */
record Change(EventType type, ByteBuffer id, long version, byte[] value, byte[] oldValue) {
    boolean isEnd() {
        return type == EventType.REMOVED || type == EventType.EXPIRED;
    }
}
