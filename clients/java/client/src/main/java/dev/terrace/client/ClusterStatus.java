package dev.terrace.client;

import dev.terrace.v1.Role;
import dev.terrace.v1.StatusResponse;
import dev.terrace.v1.StripeStatus;
import java.util.List;

/** The cluster as the sidecar sees it. The name is {@code namespace/name}. */
public record ClusterStatus(String name, List<String> caches, List<Stripe> stripes) {
    /** It is connected if the sidecar is attached to its active. */
    public record Stripe(int index, long epoch, long generation, boolean connected, int slots, List<Member> members) {}

    public record Member(String name, boolean active, boolean inSync) {}

    static ClusterStatus of(StatusResponse response) {
        List<Stripe> stripes = response.getStripesList().stream().map(ClusterStatus::stripe).toList();
        return new ClusterStatus(response.getCluster(), List.copyOf(response.getCachesList()), stripes);
    }

    private static Stripe stripe(StripeStatus status) {
        List<Member> members = status.getMembersList().stream()
                .map(member -> new Member(member.getName(), member.getRole() == Role.ROLE_ACTIVE, member.getInSync()))
                .toList();
        return new Stripe(
                status.getIndex(), status.getEpoch(), status.getGeneration(), status.getConnected(), status.getSlots(),
                members);
    }
}
