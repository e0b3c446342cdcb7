cmake_minimum_required(VERSION 3.26...3.31)
project(lestereo_gpu LANGUAGES CXX)

option(LESTEREO_WERROR "Treat warnings as errors" OFF)
option(LESTEREO_SANITIZE "Build with ASan and UBSan" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernels use vector extensions: build with GCC, Clang or clang-cl.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module Development.SABIModule)
execute_process(COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
                OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

# The stages' kernels are compiled as one C++ file. Floating-point traps and jump threading
# would keep GCC from vectorising their conditions.
file(GLOB stages CONFIGURE_DEPENDS kernels/stages/*.cu)
list(TRANSFORM stages REPLACE "(.+)" "#include \"\\1\"\n")
string(JOIN "" stages "#include \"${CMAKE_SOURCE_DIR}/kernels/cpu/pixel_kernels.h\"\n" ${stages})
file(CONFIGURE OUTPUT stages.cpp CONTENT "${stages}" @ONLY)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  set_source_files_properties("${CMAKE_BINARY_DIR}/stages.cpp" PROPERTIES COMPILE_OPTIONS
                              "-fno-trapping-math;-fno-thread-jumps")
endif()

# One module for each instruction set; lestereo_gpu.device.native picks one at run time. With
# nanobind's own code in its backend package, the modules need only Python's stable ABI.
function(add_isa isa)
  nanobind_add_module(${isa} NOMINSIZE NB_SUPPRESS_WARNINGS BACKEND_MODULE nanobind_backend
                      kernels/cpu/bindings.cpp "${CMAKE_BINARY_DIR}/stages.cpp")
  target_compile_definitions(${isa} PRIVATE LESTEREO_ISA=${isa})
  target_compile_options(${isa} PRIVATE ${ARGN})
  if(NOT MSVC)
    target_compile_options(${isa} PRIVATE -Wall -Wextra -fno-math-errno)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC's own AVX-512 headers trip these two.
    target_compile_options(${isa} PRIVATE -Wno-maybe-uninitialized -Wno-uninitialized)
  endif()
  if(LESTEREO_WERROR)
    target_compile_options(${isa} PRIVATE -Werror)
  endif()
  if(LESTEREO_SANITIZE)
    target_compile_options(${isa} PRIVATE -O1 -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(${isa} PRIVATE -fsanitize=address,undefined)
  endif()
  install(TARGETS ${isa} LIBRARY DESTINATION lestereo_gpu/device/native)
endfunction()

add_isa(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2_flags -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
  add_isa(avx2 ${avx2_flags})
  add_isa(avx512 ${avx2_flags} -mavx512f -mavx512bw -mavx512dq -mavx512vl)
endif()

install(DIRECTORY kernels/ DESTINATION lestereo_gpu/kernels
        FILES_MATCHING PATTERN "*.cu" PATTERN "*.cuh" PATTERN "*.h" PATTERN "cpu" EXCLUDE)

# The demo's pair comes from scikit-image, which with SciPy is too large to depend on for that.
if(SKBUILD)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "import importlib.util as u; print(u.find_spec('skimage').origin)"
    OUTPUT_VARIABLE skimage OUTPUT_STRIP_TRAILING_WHITESPACE)
  get_filename_component(skimage "${skimage}" DIRECTORY)
  foreach(name left.png right.png disp.npz)
    install(FILES "${skimage}/data/motorcycle_${name}" DESTINATION lestereo_gpu/sample)
  endforeach()
  file(WRITE "${CMAKE_BINARY_DIR}/CREDIT.txt"
       "Motorcycle, from the Middlebury 2014 stereo data sets (Scharstein et al., GCPR 2014), "
       "as scikit-image reduced it. Free to use with citation.\n")
  install(FILES "${CMAKE_BINARY_DIR}/CREDIT.txt" DESTINATION lestereo_gpu/sample)
endif()
