package dev.terrace.client;

import dev.terrace.v1.HotKey;
import dev.terrace.v1.HotKeysResponse;
import java.util.List;

/**
 * The keys that stand out, over all sidecars and stripes. Each list begins with the highest. A key is cut to its first
 * 256 bytes, and so is not decoded.
 *
 * @param mostRead near hits included
 * @param mostInvalidated by the writes that had to recall near copies
 */
public record HotKeys(List<Rate> mostRead, List<Rate> mostWritten, List<Rate> mostInvalidated, List<Size> largest) {
    /** From samples of the last 30 to 60 seconds. */
    public record Rate(String cache, byte[] key, double perSecond) {}

    public record Size(String cache, byte[] key, long valueBytes) {}

    static HotKeys of(HotKeysResponse response) {
        List<Size> largest = response.getLargestList().stream()
                .map(key -> new Size(key.getCache(), key.getKey().toByteArray(), key.getValueBytes()))
                .toList();
        return new HotKeys(
                rates(response.getMostReadList()),
                rates(response.getMostWrittenList()),
                rates(response.getMostInvalidatedList()),
                largest);
    }

    private static List<Rate> rates(List<HotKey> keys) {
        return keys.stream()
                .map(key -> new Rate(key.getCache(), key.getKey().toByteArray(), key.getPerSecond()))
                .toList();
    }
}
