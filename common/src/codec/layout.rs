//! Stored forms of structs and enums, spelled out field by field.

/// Gives a struct the stored form of the listed fields, in the listed order.
///
/// The list is the format: reordering the struct changes nothing, and a new field does not compile
/// until it has been given a place.
#[macro_export]
macro_rules! stored_as {
    ($type:ident { $($field:tt),+ $(,)? }) => {
        impl $crate::codec::Codec for $type {
            fn encode(&self, out: &mut $crate::codec::Encoder) {
                $(out.put(&self.$field);)+
            }

            fn decode(input: &mut $crate::codec::Decoder<'_>) -> $crate::Result<Self> {
                Ok(Self { $($field: input.get()?),+ })
            }
        }
    };
}

/// Implements [`Codec`] for an enum whose variants have named fields: a tag, and then the fields in the order given.
#[macro_export]
macro_rules! stored_by_tag {
    ($type:ident, $what:literal { $($tag:literal => $variant:ident { $($field:ident),* }),+ $(,)? }) => {
        impl $crate::codec::Codec for $type {
            fn encode(&self, out: &mut $crate::codec::Encoder) {
                match self {
                    $(Self::$variant { $($field),* } => out.byte($tag)$(.put($field))*,)+
                };
            }

            fn decode(input: &mut $crate::codec::Decoder<'_>) -> $crate::Result<Self> {
                match input.byte()? {
                    $($tag => Ok(Self::$variant { $($field: input.get()?),* }),)+
                    tag => Err($crate::codec::unknown_tag($what, tag)),
                }
            }
        }
    };
}
