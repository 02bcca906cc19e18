//! Which gRPC methods stream, for the middleware that sees only their paths.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Unary,
    StreamsResponses,
    StreamsBoth,
}

impl Shape {
    pub fn of(path: &str) -> Self {
        match path.rsplit('/').next() {
            Some("Pipeline" | "Lock" | "Serve" | "LoadOnce") => Self::StreamsBoth,
            Some("Watch" | "ListFailedWrites") => Self::StreamsResponses,
            _ => Self::Unary,
        }
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;
    use prost_types::FileDescriptorSet;

    use super::*;

    #[test]
    fn every_method_has_the_shape_of_its_definition() {
        let files = FileDescriptorSet::decode(terrace_proto::v1::FILE_DESCRIPTOR_SET).unwrap().file;
        let methods: Vec<_> = files.into_iter().flat_map(|file| file.service).flat_map(|it| it.method).collect();
        assert!(methods.len() > 20);
        for method in methods {
            let expected = match (method.client_streaming(), method.server_streaming()) {
                (true, _) => Shape::StreamsBoth,
                (false, true) => Shape::StreamsResponses,
                (false, false) => Shape::Unary,
            };
            assert_eq!(Shape::of(&format!("/service/{}", method.name())), expected, "{}", method.name());
        }
    }
}
