package elsewhere;

/** Outside the packages of the entities. */
public enum Colour {
    RED
}
