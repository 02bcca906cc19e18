package dev.terrace.spring.shop;

import java.io.Serializable;
import java.math.BigDecimal;
import java.time.LocalDate;
import java.util.List;

public record Product(String name, BigDecimal price, LocalDate since, List<String> tags) implements Serializable {}
