//! The bytes that start PackStream's values, and the tags of its structures.

pub(crate) const NULL: u8 = 0xc0;
pub(crate) const FLOAT: u8 = 0xc1;
pub(crate) const FALSE: u8 = 0xc2;
pub(crate) const TRUE: u8 = 0xc3;
pub(crate) const INT_8: u8 = 0xc8;
pub(crate) const INT_16: u8 = 0xc9;
pub(crate) const INT_32: u8 = 0xca;
pub(crate) const INT_64: u8 = 0xcb;
pub(crate) const BYTES_8: u8 = 0xcc;
pub(crate) const BYTES_32: u8 = 0xce;
/// Plus the number of fields, up to 15.
pub(crate) const STRUCTURE: u8 = 0xb0;

/// The markers of something that has a length.
#[derive(Clone, Copy)]
pub(crate) struct Family {
    /// Plus a length up to 15.
    pub(crate) tiny: u8,
    /// Followed by a length of one byte. The next two markers take two and four.
    pub(crate) long: u8,
}

pub(crate) const STRING: Family = Family { tiny: 0x80, long: 0xd0 };
pub(crate) const LIST: Family = Family { tiny: 0x90, long: 0xd4 };
pub(crate) const MAP: Family = Family { tiny: 0xa0, long: 0xd8 };

pub(crate) mod tag {
    pub(crate) const NODE: u8 = b'N';
    pub(crate) const RELATIONSHIP: u8 = b'R';
    pub(crate) const PATH_STEP: u8 = b'r';
    pub(crate) const PATH: u8 = b'P';
    pub(crate) const DATE: u8 = b'D';
    pub(crate) const TIME: u8 = b'T';
    pub(crate) const LOCAL_TIME: u8 = b't';
    pub(crate) const DATETIME: u8 = b'I';
    pub(crate) const ZONED_DATETIME: u8 = b'i';
    pub(crate) const LOCAL_DATETIME: u8 = b'd';
    pub(crate) const DURATION: u8 = b'E';
    pub(crate) const POINT_2D: u8 = b'X';
    pub(crate) const POINT_3D: u8 = b'Y';
}
