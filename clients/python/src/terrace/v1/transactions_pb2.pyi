from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class TransactionOutcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    TRANSACTION_OUTCOME_UNSPECIFIED: _ClassVar[TransactionOutcome]
    TRANSACTION_OUTCOME_PENDING: _ClassVar[TransactionOutcome]
    TRANSACTION_OUTCOME_COMMITTED: _ClassVar[TransactionOutcome]
    TRANSACTION_OUTCOME_ROLLED_BACK: _ClassVar[TransactionOutcome]
    TRANSACTION_OUTCOME_HEURISTIC: _ClassVar[TransactionOutcome]
    TRANSACTION_OUTCOME_FORGOTTEN: _ClassVar[TransactionOutcome]

class XaCode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    XA_CODE_OK: _ClassVar[XaCode]
    XA_CODE_RDONLY: _ClassVar[XaCode]
    XA_CODE_HEURMIX: _ClassVar[XaCode]
    XA_CODE_HEURRB: _ClassVar[XaCode]
    XA_CODE_HEURCOM: _ClassVar[XaCode]
    XA_CODE_HEURHAZ: _ClassVar[XaCode]
    XA_CODE_RBROLLBACK: _ClassVar[XaCode]
    XA_CODE_RBCOMMFAIL: _ClassVar[XaCode]
    XA_CODE_RBDEADLOCK: _ClassVar[XaCode]
    XA_CODE_RBTIMEOUT: _ClassVar[XaCode]
    XA_CODE_RMERR: _ClassVar[XaCode]
    XA_CODE_NOTA: _ClassVar[XaCode]
    XA_CODE_INVAL: _ClassVar[XaCode]
    XA_CODE_PROTO: _ClassVar[XaCode]
    XA_CODE_RMFAIL: _ClassVar[XaCode]
    XA_CODE_DUPID: _ClassVar[XaCode]
TRANSACTION_OUTCOME_UNSPECIFIED: TransactionOutcome
TRANSACTION_OUTCOME_PENDING: TransactionOutcome
TRANSACTION_OUTCOME_COMMITTED: TransactionOutcome
TRANSACTION_OUTCOME_ROLLED_BACK: TransactionOutcome
TRANSACTION_OUTCOME_HEURISTIC: TransactionOutcome
TRANSACTION_OUTCOME_FORGOTTEN: TransactionOutcome
XA_CODE_OK: XaCode
XA_CODE_RDONLY: XaCode
XA_CODE_HEURMIX: XaCode
XA_CODE_HEURRB: XaCode
XA_CODE_HEURCOM: XaCode
XA_CODE_HEURHAZ: XaCode
XA_CODE_RBROLLBACK: XaCode
XA_CODE_RBCOMMFAIL: XaCode
XA_CODE_RBDEADLOCK: XaCode
XA_CODE_RBTIMEOUT: XaCode
XA_CODE_RMERR: XaCode
XA_CODE_NOTA: XaCode
XA_CODE_INVAL: XaCode
XA_CODE_PROTO: XaCode
XA_CODE_RMFAIL: XaCode
XA_CODE_DUPID: XaCode

class BeginRequest(_message.Message):
    __slots__ = ("timeout",)
    TIMEOUT_FIELD_NUMBER: _ClassVar[int]
    timeout: _duration_pb2.Duration
    def __init__(self, timeout: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class BeginResponse(_message.Message):
    __slots__ = ("transaction",)
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    transaction: str
    def __init__(self, transaction: _Optional[str] = ...) -> None: ...

class CommitRequest(_message.Message):
    __slots__ = ("transaction",)
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    transaction: str
    def __init__(self, transaction: _Optional[str] = ...) -> None: ...

class CommitResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class RollbackRequest(_message.Message):
    __slots__ = ("transaction",)
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    transaction: str
    def __init__(self, transaction: _Optional[str] = ...) -> None: ...

class RollbackResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetOutcomeRequest(_message.Message):
    __slots__ = ("transaction",)
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    transaction: str
    def __init__(self, transaction: _Optional[str] = ...) -> None: ...

class GetOutcomeResponse(_message.Message):
    __slots__ = ("outcome",)
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    outcome: TransactionOutcome
    def __init__(self, outcome: _Optional[_Union[TransactionOutcome, str]] = ...) -> None: ...

class Xid(_message.Message):
    __slots__ = ("format_id", "global_transaction_id", "branch_qualifier")
    FORMAT_ID_FIELD_NUMBER: _ClassVar[int]
    GLOBAL_TRANSACTION_ID_FIELD_NUMBER: _ClassVar[int]
    BRANCH_QUALIFIER_FIELD_NUMBER: _ClassVar[int]
    format_id: int
    global_transaction_id: bytes
    branch_qualifier: bytes
    def __init__(self, format_id: _Optional[int] = ..., global_transaction_id: _Optional[bytes] = ..., branch_qualifier: _Optional[bytes] = ...) -> None: ...

class XaStartRequest(_message.Message):
    __slots__ = ("xid", "flag", "timeout")
    class Flag(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        FLAG_UNSPECIFIED: _ClassVar[XaStartRequest.Flag]
        FLAG_JOIN: _ClassVar[XaStartRequest.Flag]
        FLAG_RESUME: _ClassVar[XaStartRequest.Flag]
    FLAG_UNSPECIFIED: XaStartRequest.Flag
    FLAG_JOIN: XaStartRequest.Flag
    FLAG_RESUME: XaStartRequest.Flag
    XID_FIELD_NUMBER: _ClassVar[int]
    FLAG_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_FIELD_NUMBER: _ClassVar[int]
    xid: Xid
    flag: XaStartRequest.Flag
    timeout: _duration_pb2.Duration
    def __init__(self, xid: _Optional[_Union[Xid, _Mapping]] = ..., flag: _Optional[_Union[XaStartRequest.Flag, str]] = ..., timeout: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class XaStartResponse(_message.Message):
    __slots__ = ("result", "transaction")
    RESULT_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    result: XaResult
    transaction: str
    def __init__(self, result: _Optional[_Union[XaResult, _Mapping]] = ..., transaction: _Optional[str] = ...) -> None: ...

class XaEndRequest(_message.Message):
    __slots__ = ("xid", "flag")
    class Flag(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        FLAG_UNSPECIFIED: _ClassVar[XaEndRequest.Flag]
        FLAG_FAIL: _ClassVar[XaEndRequest.Flag]
        FLAG_SUSPEND: _ClassVar[XaEndRequest.Flag]
    FLAG_UNSPECIFIED: XaEndRequest.Flag
    FLAG_FAIL: XaEndRequest.Flag
    FLAG_SUSPEND: XaEndRequest.Flag
    XID_FIELD_NUMBER: _ClassVar[int]
    FLAG_FIELD_NUMBER: _ClassVar[int]
    xid: Xid
    flag: XaEndRequest.Flag
    def __init__(self, xid: _Optional[_Union[Xid, _Mapping]] = ..., flag: _Optional[_Union[XaEndRequest.Flag, str]] = ...) -> None: ...

class XaEndResponse(_message.Message):
    __slots__ = ("result",)
    RESULT_FIELD_NUMBER: _ClassVar[int]
    result: XaResult
    def __init__(self, result: _Optional[_Union[XaResult, _Mapping]] = ...) -> None: ...

class XaPrepareRequest(_message.Message):
    __slots__ = ("xid",)
    XID_FIELD_NUMBER: _ClassVar[int]
    xid: Xid
    def __init__(self, xid: _Optional[_Union[Xid, _Mapping]] = ...) -> None: ...

class XaPrepareResponse(_message.Message):
    __slots__ = ("result",)
    RESULT_FIELD_NUMBER: _ClassVar[int]
    result: XaResult
    def __init__(self, result: _Optional[_Union[XaResult, _Mapping]] = ...) -> None: ...

class XaCommitRequest(_message.Message):
    __slots__ = ("xid", "one_phase", "heuristic")
    XID_FIELD_NUMBER: _ClassVar[int]
    ONE_PHASE_FIELD_NUMBER: _ClassVar[int]
    HEURISTIC_FIELD_NUMBER: _ClassVar[int]
    xid: Xid
    one_phase: bool
    heuristic: bool
    def __init__(self, xid: _Optional[_Union[Xid, _Mapping]] = ..., one_phase: bool = ..., heuristic: bool = ...) -> None: ...

class XaCommitResponse(_message.Message):
    __slots__ = ("result",)
    RESULT_FIELD_NUMBER: _ClassVar[int]
    result: XaResult
    def __init__(self, result: _Optional[_Union[XaResult, _Mapping]] = ...) -> None: ...

class XaRollbackRequest(_message.Message):
    __slots__ = ("xid", "heuristic")
    XID_FIELD_NUMBER: _ClassVar[int]
    HEURISTIC_FIELD_NUMBER: _ClassVar[int]
    xid: Xid
    heuristic: bool
    def __init__(self, xid: _Optional[_Union[Xid, _Mapping]] = ..., heuristic: bool = ...) -> None: ...

class XaRollbackResponse(_message.Message):
    __slots__ = ("result",)
    RESULT_FIELD_NUMBER: _ClassVar[int]
    result: XaResult
    def __init__(self, result: _Optional[_Union[XaResult, _Mapping]] = ...) -> None: ...

class XaForgetRequest(_message.Message):
    __slots__ = ("xid",)
    XID_FIELD_NUMBER: _ClassVar[int]
    xid: Xid
    def __init__(self, xid: _Optional[_Union[Xid, _Mapping]] = ...) -> None: ...

class XaForgetResponse(_message.Message):
    __slots__ = ("result",)
    RESULT_FIELD_NUMBER: _ClassVar[int]
    result: XaResult
    def __init__(self, result: _Optional[_Union[XaResult, _Mapping]] = ...) -> None: ...

class XaResult(_message.Message):
    __slots__ = ("code", "message")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    code: XaCode
    message: str
    def __init__(self, code: _Optional[_Union[XaCode, str]] = ..., message: _Optional[str] = ...) -> None: ...

class XaRecoverRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class XaRecoverResponse(_message.Message):
    __slots__ = ("result", "branches")
    RESULT_FIELD_NUMBER: _ClassVar[int]
    BRANCHES_FIELD_NUMBER: _ClassVar[int]
    result: XaResult
    branches: _containers.RepeatedCompositeFieldContainer[XaBranch]
    def __init__(self, result: _Optional[_Union[XaResult, _Mapping]] = ..., branches: _Optional[_Iterable[_Union[XaBranch, _Mapping]]] = ...) -> None: ...

class XaBranch(_message.Message):
    __slots__ = ("xid", "state", "age")
    XID_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    AGE_FIELD_NUMBER: _ClassVar[int]
    xid: Xid
    state: XaCode
    age: _duration_pb2.Duration
    def __init__(self, xid: _Optional[_Union[Xid, _Mapping]] = ..., state: _Optional[_Union[XaCode, str]] = ..., age: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...
