package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

class SidecarAddressTest {
    @Test
    void theSocketComesBeforeTheAddress() {
        assertEquals("unix:///a.sock", found(Map.of("TERRACE_SOCKET", "/a.sock", "TERRACE_ADDR", "localhost:1")));
        assertEquals("[::1]:1", found(Map.of("TERRACE_SOCKET", "", "TERRACE_ADDR", "[::1]:1")));
        assertEquals("127.0.0.1:7420", found(Map.of()));
    }

    @Test
    void malformedAddressesAreRefused() {
        for (var address
                : List.of("", "localhost", "localhost:0", "localhost:70000", "http://localhost:1", "unix://")) {
            assertThrows(IllegalArgumentException.class, () -> SidecarAddress.parse(address), address);
        }
    }

    private static String found(Map<String, String> environment) {
        return SidecarAddress.fromEnvironment(environment).toString();
    }
}
