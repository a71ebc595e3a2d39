//! WAV files.

use super::refusal::require;
use crate::Error;

/// The format of floating-point samples. Unlike the extensible one, it assigns no loudspeakers to the channels.
const IEEE_FLOAT: u16 = 3;

/// A file of `channels` of one length, in 32-bit floating point.
pub(super) fn bytes(channels: &[Vec<f64>], sample_rate: u32) -> Result<Vec<u8>, Error> {
    let no_room =
        || Error::invalid("probes", "a WAV file has no room for so many channels at this rate; take fewer");
    let frames = channels.first().map_or(0, Vec::len);
    let frame_bytes = u16::try_from(4 * channels.len()).map_err(|_| no_room())?;
    let byte_rate = sample_rate.checked_mul(frame_bytes.into()).ok_or_else(no_room)?;
    // Many readers take the lengths as signed.
    let data_bytes = i32::try_from(frames as u64 * u64::from(frame_bytes)).map_err(|_| no_room())?;
    let fits = channels.iter().flatten().all(|&sample| (sample as f32).is_finite());
    require(fits, "response", "it is beyond the range of a WAV file's numbers; check the units")?;
    let format = [
        &IEEE_FLOAT.to_le_bytes()[..],
        &(frame_bytes / 4).to_le_bytes(),
        &sample_rate.to_le_bytes(),
        &byte_rate.to_le_bytes(),
        &frame_bytes.to_le_bytes(),
        &32u16.to_le_bytes(),
        &0u16.to_le_bytes(),
    ];
    let chunk = |tag: &[u8; 4], body: &[u8]| [&tag[..], &(body.len() as u32).to_le_bytes(), body].concat();
    let mut data = Vec::with_capacity(data_bytes as usize);
    for n in 0..frames {
        data.extend(channels.iter().flat_map(|channel| (channel[n] as f32).to_le_bytes()));
    }
    let head = [chunk(b"fmt ", &format.concat()), chunk(b"fact", &(frames as u32).to_le_bytes())].concat();
    let length = (b"WAVEdata".len() + 4 + head.len() + data.len()) as u32;
    Ok([&b"RIFF"[..], &length.to_le_bytes(), b"WAVE", &head, b"data", &data_bytes.to_le_bytes(), &data]
        .concat())
}
