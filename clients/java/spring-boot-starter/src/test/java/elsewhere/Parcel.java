package elsewhere;

import java.io.Serializable;

/** Outside the app's packages. */
public record Parcel(String label) implements Serializable {}
