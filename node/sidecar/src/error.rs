use terrace_proto::v1::{self, ERROR_HEADER, ErrorCode};
use tonic::{Code, Status, metadata::MetadataValue};

/// Why a call failed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub code: ErrorCode,
    pub message: String,
}

impl Error {
    pub(crate) fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::InvalidRequest, message)
    }

    pub(crate) fn too_large(what: &str, limit: usize) -> Self {
        let limit = if limit < 1 << 20 { format!("{} KiB", limit >> 10) } else { format!("{} MiB", limit >> 20) };
        Self::new(ErrorCode::LimitExceeded, format!("the {what} is larger than the limit of {limit}"))
    }

    pub(crate) fn code_name(&self) -> &'static str {
        code_name(self.code)
    }
}

/// As in `UNKNOWN_CACHE`.
pub fn code_name(code: ErrorCode) -> &'static str {
    code.as_str_name().trim_start_matches("ERROR_CODE_")
}

impl From<Error> for v1::Error {
    fn from(error: Error) -> Self {
        Self { code: error.code.into(), message: error.message }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let code = match error.code {
            ErrorCode::InvalidRequest | ErrorCode::LimitExceeded => Code::InvalidArgument,
            ErrorCode::UnknownCache => Code::NotFound,
            ErrorCode::CacheFull | ErrorCode::Overloaded => Code::ResourceExhausted,
            ErrorCode::Unavailable => Code::Unavailable,
            ErrorCode::OutcomeUnknown => Code::DeadlineExceeded,
            ErrorCode::Unspecified => Code::Unknown,
        };
        let mut status = Self::new(code, &error.message);
        status.metadata_mut().insert(ERROR_HEADER, MetadataValue::from_static(error.code_name()));
        status
    }
}
