package dev.terrace.hibernate.model;

import elsewhere.Colour;
import jakarta.persistence.Embeddable;
import jakarta.persistence.EmbeddedId;
import jakarta.persistence.Entity;
import org.hibernate.annotations.Cache;
import org.hibernate.annotations.CacheConcurrencyStrategy;

@Entity
@Cache(usage = CacheConcurrencyStrategy.READ_WRITE)
public class Shelf {
    @Embeddable
    public record Place(String room, String wall, Book.Binding binding) {}

    @EmbeddedId
    public Place place;

    public Colour colour;
}
