package dev.terrace.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.nio.CharBuffer;
import java.nio.charset.CharacterCodingException;
import java.util.Arrays;

final class Utf8Codec implements Codec<String> {
    @Override
    public byte[] encode(String text) {
        // The quick conversions replace what is malformed, so only a result with the replacement needs a second look.
        byte[] quick = text.getBytes(UTF_8);
        for (byte each : quick) {
            if (each == '?') {
                return encodeStrictly(text);
            }
        }
        return quick;
    }

    @Override
    public String decode(byte[] bytes) {
        String quick = new String(bytes, UTF_8);
        return quick.indexOf('\uFFFD') < 0 ? quick : decodeStrictly(bytes);
    }

    private static byte[] encodeStrictly(String text) {
        try {
            ByteBuffer encoded = UTF_8.newEncoder().encode(CharBuffer.wrap(text));
            return Arrays.copyOf(encoded.array(), encoded.limit());
        } catch (CharacterCodingException e) {
            throw new IllegalArgumentException("the text has an unpaired surrogate", e);
        }
    }

    private static String decodeStrictly(byte[] bytes) {
        try {
            return UTF_8.newDecoder().decode(ByteBuffer.wrap(bytes)).toString();
        } catch (CharacterCodingException e) {
            throw new IllegalArgumentException("the bytes are not UTF-8", e);
        }
    }
}
